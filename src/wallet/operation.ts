import type { PublicJwk } from '../protocol/claims.js';
import { whyRevoked } from '../protocol/why-revoked.js';
import { baseUrl, Connection } from './connection.js';
import type { WalletKey } from './credential-types.js';
import { base64url, sha256, withKid } from './encoding.js';
import { isKeyInvalid, type RevocationCause, WalletError } from './error.js';
import type { AndroidPlatform, KeyOptions, KeyStore } from './platform.js';
import { randomUuid } from './random.js';
import type { Signer } from './signing.js';
import { type Device, parseState, type State, stateAfterReset } from './state.js';
import { takeTurn } from './turns.js';
import type { WalletOptions } from './types.js';

/** `Date` has whole seconds and takes time to arrive, so a smaller difference says nothing. */
const CLOCK_NOISE = 3;
const RECHECK_WRONG_CLOCK_AFTER = 60;

export function isAndroid(device: WalletOptions['device']): device is AndroidPlatform {
  return 'generateAttestedKey' in device;
}

function authKeyLost(cause?: unknown): WalletError {
  return new WalletError('AUTH_KEY_LOST', 'the key store can no longer sign with the auth key; register again', {
    cause,
  });
}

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
  /** The stored state, if it is known. */
  #saved: string | undefined;

  static run<T>(options: WalletOptions, work: (operation: Operation) => Promise<T>, beginsAccount = false): Promise<T> {
    const { storage } = options;
    const url = baseUrl(options.url);
    const read = (saved: string | undefined): State => parseState(saved, url, formerUrlsOf(options));
    const claim = (saved: string | undefined, id: string): Promise<void> =>
      storage.save(JSON.stringify({ ...read(saved), id }));
    return takeTurn(storage, {
      load: () => storage.load(),
      work: (saved) => {
        const state = read(saved);
        // A move to a new URL is saved at once.
        const hasMoved = state.device !== undefined && JSON.parse(saved ?? '').url !== url;
        return new Operation(options, state, !hasMoved).#perform(work);
      },
      ...(beginsAccount && { claim }),
    });
  }

  /** Needs nothing of the old state, not even that it loads. */
  static reset(options: WalletOptions): Promise<void> {
    const { storage } = options;
    return takeTurn(storage, {
      load: () =>
        Promise.resolve()
          .then(() => storage.load())
          .catch(() => undefined),
      work: (saved) =>
        new Operation(options, stateAfterReset(saved, baseUrl(options.url)), false).#perform(async () => {}),
    });
  }

  private constructor(options: WalletOptions, state: State, isSaved: boolean) {
    this.options = options;
    this.keyStore = options.keyStore;
    this.connection = new Connection(options, (serverTime) => this.#setClock(serverTime));
    this.state = state;
    this.#saved = isSaved ? JSON.stringify(state) : undefined;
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
    if (text === this.#saved) return;
    // A save that fails may have been stored all the same.
    this.#saved = undefined;
    await this.options.storage.save(text);
    this.#saved = text;
  }

  async #deleteUnusedKeys(): Promise<void> {
    const { state } = this;
    const inUse = new Set([
      state.device?.authAlias,
      ...state.wias.map((stored) => stored.alias),
      ...state.kas.flatMap((stored) => stored.aliases),
    ]);
    const kept: string[] = [];
    for (const alias of state.aliases) {
      if (inUse.has(alias)) kept.push(alias);
      else await this.keyStore.delete(alias).catch((error) => isKeyInvalid(error) || kept.push(alias));
    }
    state.aliases = kept;
    await this.save();
  }

  randomUuid(): Promise<string> {
    return randomUuid(this.keyStore, (alias) => this.#note([alias]));
  }

  /** Names for keys that are about to be made. */
  async newAliases(count: number): Promise<[string, ...string[]]> {
    const aliases: string[] = [];
    while (aliases.length < count) aliases.push(`wallet-attester-${await this.randomUuid()}`);
    await this.#note(aliases);
    return aliases as [string, ...string[]];
  }

  #note(aliases: string[]): Promise<void> {
    this.state.aliases.push(...aliases);
    return this.save();
  }

  /** These keys become the app's, and the SDK forgets them. */
  handOver(aliases: string[]): void {
    this.state.aliases = this.state.aliases.filter((alias) => !aliases.includes(alias));
  }

  /** Makes a key, and answers its chain for the SHA-256 of `challenge`. */
  attestedKey(
    phone: AndroidPlatform,
    alias: string,
    challenge: string,
    options: KeyOptions = {},
  ): Promise<Uint8Array[]> {
    const hash = sha256(challenge);
    return phone.generateAttestedKey(alias, hash, { ...options, challengeText: base64url(hash) });
  }

  /** The four members alone: any other would travel to the backend. */
  async findKey(alias: string): Promise<PublicJwk | undefined> {
    try {
      const jwk = await this.keyStore.publicKey(alias);
      return jwk ? { kty: jwk.kty, crv: jwk.crv, x: jwk.x, y: jwk.y } : undefined;
    } catch (error) {
      if (isKeyInvalid(error)) return undefined;
      throw error;
    }
  }

  async publicKey(alias: string): Promise<PublicJwk> {
    const jwk = await this.findKey(alias);
    if (!jwk) throw new TypeError('the key store does not hold a key that was just made in it');
    return jwk;
  }

  signer(alias: string): Signer {
    const { keyStore } = this;
    return (data) => keyStore.sign(alias, data);
  }

  walletKey(alias: string, jwk: PublicJwk): WalletKey {
    return { alias, jwk: withKid(jwk), sign: this.signer(alias) };
  }

  /** False only for a key that is gone for good. */
  async canSign(alias: string): Promise<boolean> {
    try {
      await this.keyStore.sign(alias, Uint8Array.of(0x2e));
      return true;
    } catch (error) {
      return !isKeyInvalid(error);
    }
  }

  authSigner(device: Device): Signer {
    return async (data) => {
      try {
        return await this.keyStore.sign(device.authAlias, data);
      } catch (error) {
        if (!isKeyInvalid(error)) throw error;
        device.isKeyInvalid = true;
        throw authKeyLost(error);
      }
    };
  }

  async hasAuthKey(device: Device): Promise<boolean> {
    return !device.isKeyInvalid && (await this.findKey(device.authAlias)) !== undefined;
  }

  async account(): Promise<{ device: Device; walletId: string }> {
    const { device, walletId, revoked, revocationCause } = this.state;
    if (revoked) throw new WalletError('ACCOUNT_REVOKED', whyRevoked(revocationCause), { revocationCause });
    if (!device || !walletId) throw new WalletError('NOT_REGISTERED', 'this wallet is not registered');
    if (!(await this.hasAuthKey(device))) throw authKeyLost();
    return { device, walletId };
  }

  /** Their keys go when the operation ends. */
  forgetAccount(revocation?: { cause: RevocationCause | undefined }): void {
    const ending = { revoked: revocation !== undefined, revocationCause: revocation?.cause };
    Object.assign(this.state, { device: undefined, walletId: undefined, wias: [], kas: [], ...ending });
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
