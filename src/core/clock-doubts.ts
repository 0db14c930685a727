// Reasons to doubt this machine's clock, for the log, the metrics and `check`.
import { DAY, isoTime, MINUTE } from '../protocol/time.js';
import type { TimeReading } from '../store/horizon.js';

/** Replicas take each other's challenges within this. */
export const MAX_CLOCK_OFFSET = 5;
const MAX_LAG = DAY;

export interface ClockReading {
  /** By how many seconds this clock is ahead of PostgreSQL's. */
  offset: number | undefined;
  /** By how many seconds it is ahead of the horizon. */
  lag: number | undefined;
  /** By name, so that each is logged once. */
  doubts: Map<'database' | 'behind' | 'ahead', string>;
}

export async function readClock(clock: () => number, read: () => Promise<TimeReading>): Promise<ClockReading> {
  const before = clock();
  const { horizon, databaseTime } = await read();
  const now = clock();
  // The database answered somewhere in between, so a slow answer is no offset.
  const offset = databaseTime && Math.min(Math.max(databaseTime, before), now) - databaseTime;
  const lag = horizon && now - horizon;
  const doubts: ClockReading['doubts'] = new Map();
  const remedy = 'If the clock is right, run `migrate --confirm-clock`';
  if (offset && Math.abs(offset) > MAX_CLOCK_OFFSET) {
    const direction = offset > 0 ? 'ahead of' : 'behind';
    doubts.set('database', `this clock is ${Math.abs(offset)} s ${direction} the database's; correct the wrong one`);
  }
  if (horizon && now < horizon - MINUTE)
    doubts.set(
      'behind',
      `this clock says ${isoTime(now)}, but the stored data has seen ${isoTime(horizon)}. ${remedy}`,
    );
  if (horizon && now > horizon + MAX_LAG) {
    const facts = `this clock says ${isoTime(now)}, but deletion has only reached ${isoTime(horizon)}`;
    doubts.set('ahead', `${facts}: the clock is ahead, or no server ran for a while. ${remedy}`);
  }
  return { offset, lag, doubts };
}
