import { VerificationError } from './error.js';
import type { StatusList } from './status-list.js';
import type { FetchedList } from './status-list-token.js';

const LIMITS = { lists: 1024, bytes: 128 * 1024 * 1024, fetches: 64 };

/** Keeps checked status lists while they are fresh, and lets concurrent askers share a fetch. Keeps no failure. */
export class StatusCache {
  /** The least recently used comes first. */
  readonly #lists = new Map<string, FetchedList>();
  readonly #fetches = new Map<string, Promise<StatusList>>();
  readonly #now: () => number;
  readonly #limits: typeof LIMITS;
  #bytes = 0;

  constructor(now: () => number, limits = LIMITS) {
    this.#now = now;
    this.#limits = limits;
  }

  async get(key: string, fetchList: () => Promise<FetchedList>): Promise<StatusList> {
    const cached = this.#remove(key);
    if (cached && this.#now() < cached.freshUntil) return this.#keep(key, cached);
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
    this.#bytes += entry.list.bytes.length;
    for (const oldest of this.#lists.keys()) {
      if (this.#lists.size <= this.#limits.lists && this.#bytes <= this.#limits.bytes) break;
      this.#remove(oldest);
    }
    return entry.list;
  }

  #remove(key: string): FetchedList | undefined {
    const entry = this.#lists.get(key);
    this.#lists.delete(key);
    this.#bytes -= entry?.list.bytes.length ?? 0;
    return entry;
  }
}
