// The file in which `wallet` keeps a simulated phone and its wallet between runs.
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { readText } from '../config/files.js';
import { InputError, messageOf } from '../config/input-error.js';
import { type SimulatedAndroid, type SimulatedIos, simulateAndroid, simulateIos } from '../simulator/index.js';
import { type Connection, connect } from '../store/sqlite-driver.js';
import { createWallet, type Wallet } from '../wallet/index.js';

const LOCK_WAIT_MS = 30_000;

export interface SavedWallet {
  url: string;
  phone: SimulatedAndroid | SimulatedIos;
  /** The SDK's state. */
  state?: string;
}

export function readWalletFile(path: string): SavedWallet {
  const text = readText(path);
  try {
    const { url, phone, wallet } = JSON.parse(text);
    if (!URL.canParse(url)) throw new TypeError('no url');
    const restored = phone.os === 'ios' ? simulateIos({ state: phone }) : simulateAndroid({ state: phone });
    return { url, phone: restored, state: JSON.stringify(wallet) };
  } catch {
    // The parser's message would quote the file, which holds private keys.
    throw new InputError(`${path}: this is not a wallet's state file, or it is damaged`);
  }
}

/** The phone and the wallet are saved in one step, so that they always match. */
export function walletInFile(path: string, saved: SavedWallet): Wallet {
  const { url, phone } = saved;
  let { state } = saved;
  const storage = {
    load: async (): Promise<string | undefined> => state,
    save: async (text: string): Promise<void> => {
      replace(path, `${JSON.stringify({ url, phone: phone.save(), wallet: JSON.parse(text) }, null, 2)}\n`);
      state = text;
    },
  };
  return createWallet({ url, device: phone, keyStore: phone.keyStore, storage });
}

function replace(path: string, text: string): void {
  const draft = `${path}.new`;
  rmSync(draft, { force: true });
  writeFileSync(draft, text, { mode: 0o600, flag: 'wx', flush: true });
  renameSync(draft, path);
}

/** Node has no file locks, but SQLite does, and the system lifts its lock when a process dies. */
export async function whileLocked<T>(path: string, work: () => Promise<T>): Promise<T> {
  let lock: Connection;
  try {
    lock = connect(`${path}.lock`);
    lock.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}; PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE`);
  } catch (error) {
    throw new InputError(`${path} cannot be locked; another run may be using it (${messageOf(error)})`);
  }
  try {
    return await work();
  } finally {
    lock.close();
  }
}

export async function withSavedWallet<T>(path: string, work: (wallet: Wallet) => Promise<T>): Promise<T> {
  if (!existsSync(path))
    throw new InputError(`there is no wallet in ${path}; run \`wallet-attester wallet register\` first`);
  return whileLocked(path, () => work(walletInFile(path, readWalletFile(path))));
}
