// One list as a Token Status List. It is compressed when it has changed, and signed when that or time requires.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { constants, deflate, gzip, inflate } from 'node:zlib';
import type { SigningKey } from '../keys/signing-key.js';
import { TYP } from '../protocol/claims.js';
import { sha256 } from '../protocol/encoding.js';
import { HOUR } from '../protocol/time.js';
import { unavailable } from '../store/database.js';
import { FIRST_REVISION, type Revision, type Run, type StatusList, type StatusLists } from '../store/status-lists.js';
import { indexesOf } from './permutation.js';

const POSITIONS_PER_TURN = 8192;

/** Of a signed list, from its `iat` to its `exp`. */
export const lifetimeFor = (ttl: number): number => Math.max(HOUR, 4 * ttl);

export interface StatusListToken {
  jwt: Buffer;
  gzipped: Buffer;
  /** Stands for the content and the key, and is alike on all replicas. */
  digest: string;
  exp: number;
}

/** Each chunk of output is a trip to another thread and back. */
const inOneGo = (bytes: number): { chunkSize: number } => ({ chunkSize: Math.ceil(bytes) + 1024 });

/** Indexes are random, so only runs of zeros repeat. A search for more costs a hundred times as much, and gains little. */
async function compress(bits: Uint8Array): Promise<string> {
  const bytes = await promisify(deflate)(bits, { strategy: constants.Z_RLE, ...inOneGo(bits.length / 2) });
  // Some readers take only the header 78 DA. Its level is a mere hint (RFC 1950, 2.2).
  bytes[1] = 0xda;
  return bytes.toString('base64url');
}

/** All that gzip can win back is what base64 has added. */
const gzipped = (jwt: string): Promise<Buffer> =>
  promisify(gzip)(jwt, { strategy: constants.Z_HUFFMAN_ONLY, ...inOneGo(jwt.length) });

/** In steps that let requests run in between. */
async function setBits(bits: Uint8Array, runs: Run[], list: StatusList): Promise<void> {
  const positions: number[] = [];
  async function flush(): Promise<void> {
    for (const index of indexesOf(Uint32Array.from(positions.splice(0)), list)) {
      bits[index >>> 3] = (bits[index >>> 3] as number) | (1 << (index & 7));
    }
    await nextTurn();
  }
  for (const [first, count] of runs) {
    for (let position = first; position < first + count; position++) {
      if (positions.push(position) === POSITIONS_PER_TURN) await flush();
    }
  }
  await flush();
}

export class PublishedList {
  /** Kept compressed, so that thousands of lists fit in memory. */
  #content: (Revision & { lst: string }) | undefined;
  #signed: { lst: string; key: SigningKey; token: StatusListToken } | undefined;

  /** Roughly what it holds in memory. */
  get bytes(): number {
    return 8192 + 4 * (this.#content?.lst.length ?? 0);
  }

  /** Reads only the revisions that it has not seen. */
  async catchUp(list: StatusList, lists: StatusLists): Promise<void> {
    const known = this.#content;
    if (known?.tag === list.tag) return;
    const bits = known
      ? await promisify(inflate)(Buffer.from(known.lst, 'base64url'), inOneGo(list.size / 8))
      : new Uint8Array(Math.ceil(list.size / 8));
    let at: Revision = known ?? FIRST_REVISION;
    do {
      const next = await lists.revisionsAfter(list.id, at);
      if (!next || (next.tag === at.tag && at.revision < list.revision)) {
        // A failover has lost a revision that was never acknowledged, and its number may have been used again.
        this.#content = undefined;
        if (known) return this.catchUp(list, lists);
        throw unavailable(new Error('the revisions of a status list changed while they were read'));
      }
      await setBits(bits, next.runs, list);
      at = next;
    } while (at.revision < list.revision);
    const lst = await compress(bits);
    this.#content = { revision: at.revision, tag: at.tag, lst };
  }

  /** Call `catchUp` first. */
  async token(list: StatusList, key: SigningKey, ttl: number, now: number): Promise<StatusListToken> {
    const { lst } = this.#content as { lst: string };
    const lifetime = lifetimeFor(ttl);
    // One that was signed while the clock was ahead is from the future, and issuers would refuse it.
    const isGood = this.#signed?.lst === lst && this.#signed.key === key && this.#signed.token.exp <= now + lifetime;
    const unchanged = isGood ? this.#signed?.token : undefined;
    if (unchanged && unchanged.exp - now > lifetime / 2) return unchanged;
    const exp = now + lifetime;
    const status_list = { bits: 1, lst, aggregation_uri: list.baseUri.slice(0, -1) };
    try {
      const jwt = await key.sign(TYP.statusList, { sub: list.baseUri + list.name, iat: now, exp, ttl, status_list });
      const digest = sha256(`${key.x5c[0]} ${ttl} ${lst}`).toString('base64url', 0, 16);
      this.#signed = { lst, key, token: { jwt: Buffer.from(jwt), gzipped: await gzipped(jwt), digest, exp } };
      return this.#signed.token;
    } catch (error) {
      // While the HSM is away, a token that is still true and outlasts a client's cache will do.
      if (unchanged && unchanged.exp - now > ttl) return unchanged;
      throw error;
    }
  }
}
