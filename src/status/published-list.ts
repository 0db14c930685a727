// One list as a Token Status List. It is compressed when it has changed, and signed when that or time requires.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { deflate, gzip, inflate } from 'node:zlib';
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
      ? await promisify(inflate)(Buffer.from(known.lst, 'base64url'))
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
    // Level 9, because some readers take only the zlib header 78 DA.
    const lst = (await promisify(deflate)(bits, { level: 9 })).toString('base64url');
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
      this.#signed = { lst, key, token: { jwt: Buffer.from(jwt), gzipped: await promisify(gzip)(jwt), digest, exp } };
      return this.#signed.token;
    } catch (error) {
      // While the HSM is away, a token that is still true and outlasts a client's cache will do.
      if (unchanged && unchanged.exp - now > ttl) return unchanged;
      throw error;
    }
  }
}
