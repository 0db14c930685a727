// Gives each WIA its index. A process leases runs of positions, so that requests do not contend for one row.
import { randomBytes } from 'node:crypto';
import type { Settings } from '../config/settings.js';
import { newSecret } from '../protocol/encoding.js';
import { HOUR, roundDown } from '../protocol/time.js';
import type { StatusLists } from '../store/status-lists.js';
import { indexesOf } from './permutation.js';

export const STATUS_LISTS_PATH = '/v1/status-lists';

const LEASE = 1024;
const MAX_SPARE_RUNS = 64;

export interface Allocation {
  listId: number;
  listName: string;
  uri: string;
  firstPosition: number;
  /** One for each position from `firstPosition` on. */
  indexes: Uint32Array;
  /** The list is kept at least until then. */
  expiresAt: number;
  /** A lease ends with its hour: a list that others have left would mark the WIAs that still use it. */
  hour: number;
}

export class Allocator {
  readonly #lists: StatusLists;
  readonly #baseUri: string;
  readonly #size: number;
  readonly #isLong: boolean;
  #spare: Allocation[] = [];
  #leasing: Promise<void> | undefined;

  constructor(lists: StatusLists, settings: Settings, isLong = false) {
    this.#isLong = isLong;
    this.#lists = lists;
    this.#baseUri = `${settings.public_url}${STATUS_LISTS_PATH}/`;
    this.#size = settings.status.list_size;
  }

  /** `count` unused positions in one list that is kept until `expiresAt`. */
  async take(count: number, expiresAt: number, now: number): Promise<Allocation> {
    const hour = roundDown(now, HOUR);
    for (;;) {
      const run = this.#spare.find(
        (each) => each.indexes.length >= count && each.expiresAt >= expiresAt && each.hour === hour,
      );
      if (run) {
        const taken = { ...run, indexes: run.indexes.subarray(0, count) };
        run.firstPosition += count;
        run.indexes = run.indexes.subarray(count);
        return taken;
      }
      this.#leasing ??= this.#lease(count, expiresAt, now).finally(() => {
        this.#leasing = undefined;
      });
      await this.#leasing;
    }
  }

  /** Only for positions that were certainly not recorded. Else refused requests could use up lists. */
  giveBack(allocation: Allocation): void {
    this.#keep([allocation, ...this.#spare]);
  }

  /** The database no longer knows of this lease, so neither it nor an earlier one can be trusted. */
  forget(): void {
    this.#spare = [];
  }

  #keep(runs: Allocation[]): void {
    const newest = Math.max(...runs.map(({ listId }) => listId));
    this.#spare = runs.filter((run) => run.indexes.length > 0 && run.listId === newest).slice(-MAX_SPARE_RUNS);
  }

  async #lease(least: number, expiresAt: number, now: number): Promise<void> {
    const blank = {
      name: randomBytes(9).toString('hex'),
      baseUri: this.#baseUri,
      secret: newSecret(),
      size: this.#size,
    };
    const most = Math.max(least, Math.min(LEASE, this.#size >> 6));
    const { list, run } = await this.#lists.lease({ blank, isLong: this.#isLong, least, most, expiresAt, now });
    const [firstPosition, count] = run;
    const indexes = indexesOf(
      Uint32Array.from({ length: count }, (_, i) => firstPosition + i),
      list,
    );
    const hour = roundDown(now, HOUR);
    const leased = {
      listId: list.id,
      listName: list.name,
      uri: list.baseUri + list.name,
      firstPosition,
      indexes,
      expiresAt,
      hour,
    };
    this.#keep([...this.#spare.filter((each) => each.hour === hour && each.listName === list.name), leased]);
  }
}
