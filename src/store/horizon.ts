// No clock decides what is deleted. The horizon does: a stored time that follows the clocks, but never moves
// faster than a stopwatch. A clock that jumps ahead therefore deletes nothing early.
import { type Attribution, recordAudit } from './audit.js';
import type { Database, Sql } from './database.js';
import { readMark, writeMark } from './marks.js';

const LOCK = 'horizon';

export interface TimeReading {
  /** Nothing, until a server has run. */
  horizon: number | undefined;
  /** SQLite has no clock of its own. */
  databaseTime: number | undefined;
}

/** Where there is data but no horizon, this clock may already be wrong. The data says when it was last used. */
async function firstHorizon(sql: Sql, now: number): Promise<number> {
  const [row] = await sql.query<{ at: number | null }>('SELECT max(leased_at) AS at FROM status_lists');
  return Math.min(now, row?.at ?? now);
}

/** `time`, moved forward by as much as the clock that said `now` is known to be behind. */
export async function correctedTime(sql: Sql, time: number, now: number): Promise<number> {
  return time + Math.max(0, ((await readMark(sql, 'horizon')) ?? now) - now);
}

export class Horizon {
  readonly #database: Database;
  readonly #stopwatch: () => number;
  /** A horizon that this process has seen, and when. Each replica counts from its own, so their steps never add up. */
  #anchor: { horizon: number; ms: number } | undefined;

  constructor(database: Database, stopwatch = (): number => performance.now()) {
    this.#database = database;
    this.#stopwatch = stopwatch;
  }

  /** Answers a time that has certainly passed. */
  advance(now: number): Promise<number> {
    return this.#database.transaction([LOCK], async (tx) => {
      const stored = (await readMark(tx, 'horizon')) ?? (await firstHorizon(tx, now));
      const horizon = Math.max(stored, Math.min(now, this.#reachableFrom(stored)));
      await writeMark(tx, 'horizon', horizon);
      return Math.min(now, horizon);
    });
  }

  /** On an operator's word that the clock is right. Time in which no server ran is otherwise never made up for. */
  set(by: Attribution): Promise<void> {
    return this.#database.transaction([LOCK], async (tx) => {
      await writeMark(tx, 'horizon', by.at);
      await recordAudit(tx, 'confirm-clock', ['horizon'], by);
    });
  }

  async read(): Promise<TimeReading> {
    const horizon = await readMark(this.#database, 'horizon');
    return { horizon, databaseTime: await databaseTime(this.#database) };
  }

  #reachableFrom(stored: number): number {
    const ms = this.#stopwatch();
    if (this.#anchor && stored >= this.#anchor.horizon) {
      const reachable = this.#anchor.horizon + Math.floor((ms - this.#anchor.ms) / 1000);
      if (reachable >= stored) return reachable;
    }
    this.#anchor = { horizon: stored, ms };
    return stored;
  }
}

export async function databaseTime(database: Database): Promise<number | undefined> {
  if (database.dialect === 'sqlite') return undefined;
  return (await database.query<{ at: number }>('SELECT floor(extract(epoch FROM clock_timestamp())) AS at'))[0]?.at;
}
