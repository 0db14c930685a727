import { LRUCache } from 'lru-cache';
import { VerificationError } from './error.js';
import type { StatusList } from './status-list.js';
import type { FetchedList } from './status-list-token.js';

const LIMITS = { lists: 1024, bytes: 128 * 1024 * 1024, fetches: 64 };

/** Keeps checked status lists while they are fresh, and lets concurrent askers share a fetch. Keeps no failure. */
export class StatusCache {
  readonly #lists: LRUCache<string, FetchedList>;
  readonly #fetches = new Map<string, Promise<StatusList>>();
  readonly #now: () => number;
  readonly #limits: typeof LIMITS;

  constructor(now: () => number, limits = LIMITS) {
    this.#now = now;
    this.#limits = limits;
    this.#lists = new LRUCache({
      max: limits.lists,
      maxSize: limits.bytes,
      // The cache refuses a size of 0.
      sizeCalculation: ({ list }) => Math.max(1, list.bytes.length),
    });
  }

  async get(key: string, fetchList: () => Promise<FetchedList>): Promise<StatusList> {
    const [cached, now] = [this.#lists.get(key), this.#now()];
    // Else a clock that steps back would hide revocations for as long as the step.
    if (cached && now >= cached.askedAt && now < cached.freshUntil) return cached.list;
    this.#lists.delete(key);
    return this.#fetches.get(key) ?? this.#startFetch(key, fetchList);
  }

  #startFetch(key: string, fetchList: () => Promise<FetchedList>): Promise<StatusList> {
    if (this.#fetches.size >= this.#limits.fetches) {
      throw new VerificationError('STATUS_LIST_UNAVAILABLE', 'too many status lists are being fetched at once');
    }
    const fetching = fetchList()
      .then((fetched) => this.#keep(key, fetched))
      .finally(() => this.#fetches.delete(key));
    this.#fetches.set(key, fetching);
    return fetching;
  }

  #keep(key: string, entry: FetchedList): StatusList {
    this.#lists.set(key, entry);
    return entry.list;
  }
}
