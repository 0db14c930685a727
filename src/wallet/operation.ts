import type { PublicJwk } from '../protocol/claims.js';
import { baseUrl, Connection } from './connection.js';
import { WalletError } from './error.js';
import type { KeyStore } from './platform.js';
import { type Device, parseState, type State } from './state.js';
import type { WalletOptions, WalletStorage } from './types.js';

/** `Date` has whole seconds and takes time to arrive, so a smaller difference says nothing. */
const CLOCK_NOISE = 3;
const RECHECK_WRONG_CLOCK_AFTER = 60;

/** The end of each storage's line of waiting calls. */
const queues = new WeakMap<WalletStorage, Promise<unknown>>();

export function formerUrlsOf({ formerUrls = [] }: WalletOptions): string[] {
  if (!Array.isArray(formerUrls)) throw new TypeError('formerUrls must be an array');
  return formerUrls.map((url) => baseUrl(url, 'each of formerUrls'));
}

/** One call on a wallet: it has the state to itself, and tidies the key store when it ends. */
export class Operation {
  readonly options: WalletOptions;
  readonly keyStore: KeyStore;
  readonly connection: Connection;
  readonly state: State;
  #saved: string;

  static run<T>(options: WalletOptions, work: (operation: Operation) => Promise<T>): Promise<T> {
    const { storage } = options;
    const alone = async (): Promise<T> => new Operation(options, await storage.load()).#perform(work);
    const result = (queues.get(storage) ?? Promise.resolve()).then(() =>
      storage.lock ? storage.lock(alone) : alone(),
    );
    queues.set(
      storage,
      result.catch(() => undefined),
    );
    return result;
  }

  private constructor(options: WalletOptions, saved: string | undefined) {
    this.options = options;
    this.keyStore = options.keyStore;
    this.connection = new Connection(options, (serverTime) => this.#setClock(serverTime));
    this.state = parseState(saved, this.connection.url, formerUrlsOf(options));
    // Compared with the stored text, so that a move to a new URL is saved at once.
    this.#saved = saved && this.state.device ? saved : JSON.stringify(this.state);
  }

  async #perform<T>(work: (operation: Operation) => Promise<T>): Promise<T> {
    let result: T;
    try {
      result = await work(this);
    } catch (error) {
      // The first error is the one to report. What is not tidied now is tidied by the next call.
      await this.save()
        .then(() => this.#deleteUnusedKeys())
        .catch(() => undefined);
      throw error;
    }
    // Nothing is handed to the caller before the state that records it is durable.
    await this.save();
    await this.#deleteUnusedKeys().catch(() => undefined);
    return result;
  }

  async save(): Promise<void> {
    const text = JSON.stringify(this.state);
    if (text !== this.#saved) await this.options.storage.save(text);
    this.#saved = text;
  }

  async #deleteUnusedKeys(): Promise<void> {
    const { state } = this;
    const inUse = new Set([state.device?.authAlias, ...state.wias.map((stored) => stored.alias)]);
    const kept: string[] = [];
    for (const alias of state.aliases) {
      if (inUse.has(alias)) kept.push(alias);
      else await this.keyStore.delete(alias).catch(() => kept.push(alias));
    }
    state.aliases = kept;
    await this.save();
  }

  /** Names for keys that are about to be made. */
  async newAliases(count: number): Promise<[string, ...string[]]> {
    const aliases = Array.from({ length: count }, () => `wallet-attester-${crypto.randomUUID()}`);
    this.state.aliases.push(...aliases);
    await this.save();
    return aliases as [string, ...string[]];
  }

  /** The four members alone: any other would travel to the backend. */
  async publicKey(alias: string): Promise<PublicJwk> {
    const jwk = await this.keyStore.publicKey(alias);
    if (!jwk) throw new TypeError('the key store does not hold a key that was just made in it');
    return { kty: jwk.kty, crv: jwk.crv, x: jwk.x, y: jwk.y };
  }

  async hasKey(alias: string): Promise<boolean> {
    return Boolean(await this.keyStore.publicKey(alias));
  }

  async account(): Promise<{ device: Device; walletId: string }> {
    const { device, walletId, revoked } = this.state;
    if (revoked) throw new WalletError('ACCOUNT_REVOKED', 'this wallet is revoked');
    if (!device || !walletId) throw new WalletError('NOT_REGISTERED', 'this wallet is not registered');
    if (!(await this.hasKey(device.authAlias))) {
      throw new WalletError('AUTH_KEY_LOST', 'the key store no longer holds the auth key; register again');
    }
    return { device, walletId };
  }

  /** Their keys go when the operation ends. */
  forgetAccount({ revoked } = { revoked: false }): void {
    Object.assign(this.state, { device: undefined, walletId: undefined, wias: [], revoked });
  }

  /** The backend's time, as well as it is known. */
  now(): number {
    return Math.floor(this.phoneTime() + this.state.clock.offset);
  }

  /** A clock that went back was set by someone, and one that was wrong may have been put right since. */
  isClockInDoubt(): boolean {
    const { offset, measuredAt } = this.state.clock;
    const elapsed = this.phoneTime() - measuredAt;
    return elapsed < -CLOCK_NOISE || (Math.abs(offset) > 10 * CLOCK_NOISE && elapsed > RECHECK_WRONG_CLOCK_AFTER);
  }

  phoneTime(): number {
    return (this.options.nowMs ?? Date.now)() / 1000;
  }

  #setClock(serverTime: number): void {
    const measuredAt = this.phoneTime();
    const offset = serverTime - measuredAt;
    this.state.clock = { offset: Math.abs(offset) < CLOCK_NOISE ? 0 : offset, measuredAt };
  }
}
