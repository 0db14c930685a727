// One list as a Token Status List. It is compressed when it has changed, and signed when that or time requires.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { deflate, gzip } from 'node:zlib';
import type { SigningKey } from '../keys/signing-key.js';
import { TYP } from '../protocol/claims.js';
import { sha256 } from '../protocol/encoding.js';
import { HOUR } from '../protocol/time.js';
import type { StatusList, StatusLists } from '../store/status-lists.js';
import { indexesOf } from './permutation.js';

const REVISIONS_PER_READ = 200;
const POSITIONS_PER_TURN = 8192;

export interface StatusListToken {
  jwt: Buffer;
  gzipped: Buffer;
  /** Stands for the content and the key, and is alike on all replicas. */
  digest: string;
  exp: number;
}

export class PublishedList {
  readonly #bits: Uint8Array;
  #revision = 0;
  #signed: { revision: number; lst: string; key: SigningKey; token: StatusListToken } | undefined;

  constructor(size: number) {
    this.#bits = new Uint8Array(Math.ceil(size / 8));
  }

  /** Reads only the revisions that it has not seen, in steps that let requests run in between. */
  async catchUp(list: StatusList, lists: StatusLists): Promise<void> {
    while (this.#revision < list.revision) {
      const to = Math.min(list.revision, this.#revision + REVISIONS_PER_READ);
      let positions: number[] = [];
      for (const [first, count] of await lists.invalidRuns(list.id, this.#revision, to)) {
        for (let position = first; position < first + count; position++) {
          if (positions.push(position) < POSITIONS_PER_TURN) continue;
          await this.#invalidate(positions, list);
          positions = [];
        }
      }
      await this.#invalidate(positions, list);
      this.#revision = to;
    }
  }

  async token(list: StatusList, key: SigningKey, ttl: number, now: number): Promise<StatusListToken> {
    const lifetime = Math.max(HOUR, 4 * ttl);
    const unchanged = this.#signed?.revision === this.#revision ? this.#signed : undefined;
    if (unchanged?.key === key && unchanged.token.exp - now > lifetime / 2) return unchanged.token;
    // Level 9, because some readers take only the zlib header 78 DA.
    const lst = unchanged?.lst ?? (await promisify(deflate)(this.#bits, { level: 9 })).toString('base64url');
    const exp = now + lifetime;
    const status_list = { bits: 1, lst, aggregation_uri: list.baseUri.slice(0, -1) };
    const jwt = await key.sign(TYP.statusList, { sub: list.baseUri + list.name, iat: now, exp, ttl, status_list });
    const digest = sha256(`${key.x5c[0]} ${ttl} ${lst}`).toString('base64url', 0, 16);
    const token = { jwt: Buffer.from(jwt), gzipped: await promisify(gzip)(jwt), digest, exp };
    this.#signed = { revision: this.#revision, lst, key, token };
    return token;
  }

  async #invalidate(positions: number[], list: StatusList): Promise<void> {
    for (const index of indexesOf(Uint32Array.from(positions), list)) {
      this.#bits[index >>> 3] = (this.#bits[index >>> 3] as number) | (1 << (index & 7));
    }
    await nextTurn();
  }
}
