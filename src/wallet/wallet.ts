import { deleteAccount, register } from './account.js';
import { Connection } from './connection.js';
import { hasCode } from './error.js';
import { refill } from './issuance.js';
import { formerUrlsOf, Operation } from './operation.js';
import { dropExpired, forget, headersFor, inStock } from './stock.js';
import type { Wallet, WalletOptions, WalletStatus } from './types.js';

const MAX_BATCH = 1000;

/**
 * Makes the app's side of the flow. It contacts nothing until asked. Wrong options throw a `TypeError`.
 *
 * @example
 * const wallet = createWallet({ url: 'https://wallet-provider.example', device, keyStore, storage });
 * const { revocationCode } = await wallet.register();
 * const headers = await wallet.headers({ issuer: 'https://issuer.example' });
 * await fetch('https://issuer.example/par', { method: 'POST', headers, body });
 */
export function createWallet(options: WalletOptions): Wallet {
  checkOptions(options);
  const batchSize = checkCount(options.batchSize ?? 10);

  function run<T>(work: (op: Operation) => Promise<T>): Promise<T> {
    return Operation.run(options, async (op) => {
      try {
        return await work(op);
      } catch (error) {
        if (hasCode(error, 'ACCOUNT_REVOKED')) op.forgetAccount({ revoked: true });
        throw error;
      } finally {
        dropExpired(op);
      }
    });
  }

  return {
    register: () => run(register),
    status: () => run(async (op) => statusOf(op)),
    refill: (count) =>
      run((op) => refill(op, count === undefined ? { batchSize } : { batchSize, count: checkCount(count) })),
    headers: (request) => run((op) => headersFor(op, request, batchSize)),
    release: (wia) => run(async (op) => forget(op, wia)),
    delete: () => run(deleteAccount),
  };
}

function statusOf(op: Operation): WalletStatus {
  const { walletId, revoked } = op.state;
  if (revoked) return { account: 'revoked', walletId: undefined, stock: 0 };
  return { account: walletId ? 'active' : 'none', walletId, stock: inStock(op).length };
}

function checkOptions(options: WalletOptions): void {
  for (const name of ['keyStore', 'storage', 'device'] as const) {
    if (!options[name]) throw new TypeError(`${name} is missing`);
  }
  if (options.attestWiaKeys && !('generateAttestedKey' in options.device)) {
    throw new TypeError('attestWiaKeys needs an Android device');
  }
  // Its constructor checks the URL and the time limits.
  new Connection(options);
  formerUrlsOf(options);
}

function checkCount(count: number): number {
  if (!Number.isInteger(count) || count < 1 || count > MAX_BATCH) {
    throw new TypeError(`a batch is a whole number of WIAs from 1 to ${MAX_BATCH}`);
  }
  return count;
}
