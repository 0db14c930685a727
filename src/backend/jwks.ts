// An outside MDVM's published keys.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { fetchBounded } from '../protocol/bounded-fetch.js';
import { isObject } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { parseJsonObject } from '../protocol/encoding.js';
import { importJwk } from '../protocol/public-key.js';
import { MINUTE } from '../protocol/time.js';

const REFRESH_AFTER = 5 * MINUTE;
/** Anyone can send a token with a new `kid`, so this bounds what they can make us fetch. */
const PAUSE = 5;
const LIMITS = { maxBytes: 64 * 1024, timeoutMs: 3000 };

/** A time in the future was noted before the clock went back, so it may be any age. */
const hasPassed = (seconds: number, since: number, now: number): boolean => now < since || now - since >= seconds;

function usableKey(jwk: unknown): [string, KeyObject][] {
  if (!isObject(jwk) || typeof jwk.kid !== 'string') return [];
  if ((jwk.use ?? 'sig') !== 'sig' || (jwk.alg ?? 'ES256') !== 'ES256') return [];
  try {
    return [[jwk.kid, createPublicKey({ key: importJwk(jwk, 'a key', 'MDVM_UNAVAILABLE'), format: 'jwk' })]];
  } catch {
    return [];
  }
}

export async function fetchJwks(url: string): Promise<Map<string, KeyObject>> {
  const set = parseJsonObject(Buffer.from(await fetchBounded(url, LIMITS)));
  if (typeof set === 'string' || !Array.isArray(set.keys)) throw new Error('the answer is not a JWK set');
  return new Map(set.keys.flatMap(usableKey));
}

export class RemoteJwks {
  readonly #url: string;
  #keys = new Map<string, KeyObject>();
  #fetchedAt = Number.NEGATIVE_INFINITY;
  #triedAt = Number.NEGATIVE_INFINITY;
  #latestTry: Promise<void> = Promise.resolve();
  #failure: unknown;

  constructor(url: string) {
    this.#url = url;
  }

  /** A known key is answered at once, from the last good copy. */
  async key(kid: string, now: number): Promise<KeyObject | undefined> {
    const known = this.#keys.get(kid);
    if ((!known || hasPassed(REFRESH_AFTER, this.#fetchedAt, now)) && hasPassed(PAUSE, this.#triedAt, now)) {
      this.#triedAt = now;
      this.#latestTry = this.#fetch(now);
    }
    if (known) return known;
    await this.#latestTry;
    if (!this.#failure) return this.#keys.get(kid);
    throw new Refusal('MDVM_UNAVAILABLE', "the MDVM's keys cannot be fetched; retry later", {
      cause: this.#failure,
      retryAfter: PAUSE,
    });
  }

  async #fetch(now: number): Promise<void> {
    try {
      this.#keys = await fetchJwks(this.#url);
      this.#fetchedAt = now;
      this.#failure = undefined;
    } catch (error) {
      this.#failure = error;
    }
  }
}
