// Keeps the last good copy of one trusted list.
import { fetchBounded } from '../protocol/bounded-fetch.js';
import { VerificationError } from './error.js';
import type { Timing } from './jwt.js';
import { type ListContent, MAX_LIST_BYTES, readTrustedList, WALLET_PROVIDERS } from './lote.js';
import { seconds, type TrustedListOptions } from './options.js';
import { type Provider, parseAnchors, type TrustAnchor } from './providers.js';

const LIMITS = { maxBytes: MAX_LIST_BYTES, timeoutMs: 10_000, maxRedirects: 3 };
const RETRY_INTERVAL = 30;

export class TrustedList {
  readonly #name: string;
  readonly #download: () => Promise<string>;
  readonly #rules: { signers: TrustAnchor[]; types: string[]; clock: Timing };
  readonly #minSequenceNumber: number;
  readonly #refreshInterval: number;
  readonly #onError: TrustedListOptions['onError'];
  /** Kept even when it looks expired: the clock may be wrong, and its sequence number still counts. */
  #held: ListContent | undefined;
  #failure: Error | undefined;
  #askedAt = Number.NEGATIVE_INFINITY;
  #refreshing: Promise<void> | undefined;

  constructor(option: string, source: TrustedListOptions, clock: Timing, fetch: typeof globalThis.fetch | undefined) {
    const { url, jws, signers, types = [], minSequenceNumber = 0, onError } = source ?? {};
    if (typeof url === 'string' && jws === undefined && /^https?:\/\//.test(url) && URL.canParse(url)) {
      this.#download = async () => new TextDecoder().decode(await fetchBounded(url, { ...LIMITS, fetch }));
    } else if (typeof jws === 'string' && url === undefined) this.#download = async () => jws;
    else throw new TypeError(`${option} needs either an http or https url, or a text as jws`);
    if (!Array.isArray(types)) throw new TypeError(`${option}.types must be a list of URIs`);
    if (!Number.isSafeInteger(minSequenceNumber)) throw new TypeError(`${option}.minSequenceNumber must be an integer`);
    this.#name = url === undefined ? option : `the trusted list at ${url}`;
    this.#rules = { signers: parseAnchors(`${option}.signers`, signers), types: [WALLET_PROVIDERS, ...types], clock };
    this.#minSequenceNumber = minSequenceNumber;
    this.#refreshInterval = seconds(`${option}.refreshInterval`, source.refreshInterval ?? 3600);
    this.#onError = onError;
  }

  /** The listed providers, or why there is no usable list. */
  async providers(): Promise<Provider[] | VerificationError> {
    // One caller waits for a refresh, since some runtimes end what outlives a request. The others need not.
    if (this.#isDue()) this.#refreshing = this.#refresh();
    else if (this.#usable()) return this.#outcome();
    await this.#refreshing;
    return this.#outcome();
  }

  #usable(): Provider[] | undefined {
    const held = this.#held;
    return held?.nextUpdate && this.#rules.clock.now() < held.nextUpdate ? held.providers : undefined;
  }

  #outcome(): Provider[] | VerificationError {
    const usable = this.#usable();
    if (usable) return usable;
    const cause = this.#failure ?? new Error(this.#held?.nextUpdate ? 'its NextUpdate has passed' : 'it is closed');
    return new VerificationError('TRUSTED_LIST_UNAVAILABLE', `${this.#name} cannot be used`, { cause });
  }

  #isDue(): boolean {
    const age = this.#rules.clock.now() - this.#askedAt;
    const isWell = this.#usable() && !this.#failure;
    // A negative age is a clock that stepped back.
    return age < 0 || age >= (isWell ? this.#refreshInterval : RETRY_INTERVAL);
  }

  async #refresh(): Promise<void> {
    this.#askedAt = this.#rules.clock.now();
    try {
      const content = await readTrustedList((await this.#download()).trim(), this.#rules);
      this.#checkOrder(content);
      [this.#held, this.#failure] = [content, undefined];
    } catch (cause) {
      this.#failure = cause instanceof Error ? cause : new Error(String(cause));
      const error = new Error(`${this.#name} was not read: ${this.#failure.message}`, { cause });
      // The issuer's logger must not fail a wallet's request.
      (async () => this.#onError?.(error))().catch(() => {});
    }
  }

  /** Whoever can answer in the list's place must not bring back a provider that was removed. */
  #checkOrder({ sequenceNumber, issuedAt }: ListContent): void {
    const held = this.#held;
    const least = held?.sequenceNumber ?? this.#minSequenceNumber;
    if (sequenceNumber < least) throw new Error(`its LoTESequenceNumber ${sequenceNumber} is below ${least}`);
    const { now, tolerance } = this.#rules.clock;
    // Some sandboxes never raise the number. A date in the future was taken with a wrong clock, and bars nothing.
    if (sequenceNumber === held?.sequenceNumber && issuedAt < held.issuedAt && held.issuedAt <= now() + tolerance) {
      throw new Error('it is older than the copy with the same LoTESequenceNumber that was read before');
    }
  }
}
