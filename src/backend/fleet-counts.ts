// The fleet as the console shows it: counted at once while it is small, else in the background.
import type { Logger } from 'pino';
import type { Parts } from '../core/parts.js';
import { countFleet, type FleetCount, type FleetGroup } from '../devices/fleet.js';
import { HOUR } from '../protocol/time.js';
import { JobRunner, type Work } from './job-runner.js';

export const COUNTED_AT_ONCE = 5000;
const FRESH_FOR = HOUR;

export interface FleetView {
  /** Nothing, until the first count has ended. */
  groups: FleetGroup[] | undefined;
  /** Nothing for a count that was made just now. */
  countedAt?: number;
  /** Of a count that is under way. */
  percent?: number;
}

export const percentOf = (after: number, lastId: number): number =>
  Math.min(99, Math.floor((100 * after) / (lastId || 1)));

export class FleetCounts {
  readonly runner: JobRunner<FleetCount>;
  readonly #parts: Pick<Parts, 'store' | 'clock'>;

  constructor(parts: Pick<Parts, 'store' | 'clock'>, log: Logger) {
    const count: Work<FleetCount> = async ({ progress }, save) => [
      'done',
      { after: 0, groups: await countFleet(parts.store, progress, save) },
    ];
    this.#parts = parts;
    this.runner = new JobRunner(parts.store.jobs, 'fleet', count, log);
  }

  /** Starts a new count if the last one is old. */
  async view(): Promise<FleetView> {
    const { store, clock } = this.#parts;
    const lastId = await store.devices.lastId();
    if (lastId <= COUNTED_AT_ONCE) return { groups: await countFleet(store) };
    const jobs = await store.jobs.list<FleetCount>('fleet');
    const [done, running] = ['done', 'running'].map((wanted) => jobs.find(({ state }) => state === wanted));
    const last = { groups: done?.progress.groups, countedAt: done?.startedAt };
    if (running) return { ...last, percent: percentOf(running.progress.after, lastId) };
    // A count that a wrong clock has dated ahead is as good as an old one.
    if (done && Math.abs(clock() - done.startedAt) < FRESH_FOR) return last;
    try {
      await this.runner.start({}, { after: 0, groups: [] }, clock());
    } catch (error) {
      // With a full disk, the last count can still be shown.
      if (done) return last;
      throw error;
    }
    return { ...last, percent: 0 };
  }
}
