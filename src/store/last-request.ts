// When a wallet was last served, at the latest. It is derived from what is stored anyway, wherever that can be done.
import { DAY } from '../protocol/time.js';

/** An issuance that nothing else accounts for is noted as this much later, so that the next ones write nothing. */
export const NOTE_AHEAD = 30 * DAY;

export interface Traces {
  registeredAt: number | undefined;
  /** Of a device of the built-in MDVM, whose tokens last under a day. */
  renewedAt: number | undefined;
  /** From the table `last_requests`. */
  noted: number | undefined;
}

export function lastRequestBy({ registeredAt = 0, renewedAt, noted = 0 }: Traces): number {
  return Math.max(noted, registeredAt, renewedAt === undefined ? registeredAt + NOTE_AHEAD : renewedAt + DAY);
}
