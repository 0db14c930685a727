import type { Keyring } from '../keys/keyring.js';
import { Refusal } from '../protocol/codes.js';
import type { Clock } from '../protocol/time.js';
import type { StatusLists } from '../store/status-lists.js';
import { freshEachSecond } from './fresh.js';
import { PublishedList, type StatusListToken } from './published-list.js';

/** Some 7000 lists without revocations, or 1000 in which one entry in a hundred is invalid. */
const MAX_CACHED_BYTES = 64 * 1024 * 1024;
/** An index of fewer lists is read for each request, so that a new list shows at once. */
const SHORT_INDEX = 100;

interface Cached {
  published: PublishedList;
  token(): Promise<StatusListToken>;
}

const notFound = (): Refusal => new Refusal('NOT_FOUND', 'there is no such status list');

/** Serves status lists that are less than a second behind the database. */
export class Publisher {
  readonly #lists: StatusLists;
  readonly #keys: Keyring;
  readonly #ttl: number;
  readonly #clock: Clock;
  /** In the order of their last use. */
  readonly #cache = new Map<string, Cached>();
  readonly #sharedUris: () => Promise<string[]>;
  #listCount = 0;

  constructor(lists: StatusLists, keys: Keyring, ttl: number, clock: Clock) {
    this.#lists = lists;
    this.#keys = keys;
    this.#ttl = ttl;
    this.#clock = clock;
    this.#sharedUris = freshEachSecond(clock, () => lists.uris());
  }

  async uris(): Promise<string[]> {
    const uris = await (this.#listCount < SHORT_INDEX ? this.#lists.uris() : this.#sharedUris());
    this.#listCount = uris.length;
    return uris;
  }

  async token(name: string): Promise<StatusListToken> {
    const cached = this.#cache.get(name) ?? (await this.#admit(name));
    this.#cache.delete(name);
    this.#cache.set(name, cached);
    return cached.token();
  }

  /** Only a list that exists gets a place, so made-up names evict nothing. */
  async #admit(name: string): Promise<Cached> {
    const found = /^[0-9a-f]{18}$/.test(name) && (await this.#lists.find(name));
    if (!found) throw notFound();
    const raced = this.#cache.get(name);
    if (raced) return raced;
    const published = new PublishedList();
    const token = freshEachSecond(this.#clock, async () => {
      const list = await this.#lists.find(name);
      if (!list) throw notFound();
      const before = published.bytes;
      await published.catchUp(list, this.#lists);
      if (published.bytes !== before) this.#makeRoom();
      return published.token(list, this.#keys.current('status', this.#clock()), this.#ttl, this.#clock());
    });
    this.#cache.set(name, { published, token });
    return { published, token };
  }

  #makeRoom(): void {
    let total = [...this.#cache.values()].reduce((sum, { published }) => sum + published.bytes, 0);
    for (const [name, { published }] of this.#cache) {
      if (total <= MAX_CACHED_BYTES) return;
      this.#cache.delete(name);
      total -= published.bytes;
    }
  }
}
