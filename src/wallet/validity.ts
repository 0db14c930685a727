// When a stocked WIA or KA is good, with a phone's clock and a backend's that may each be wrong.
import type { Operation } from './operation.js';
import type { Dated } from './state.js';

/** Time for the person to sign in at the issuer, between PAR and the token request. */
const MIN_LIFE_WHEN_HANDED_OUT = 600;
/** How far the clocks of the backend's replicas may be apart before a token looks as if it came from the future. */
const REPLICA_SKEW = 600;
const LONGEST_WIA_LIFE = 24 * 3600;

export function endOfUse(exp: number, now: number): number {
  return exp - Math.min(MIN_LIFE_WHEN_HANDED_OUT, (exp - now) / 2);
}

/** A time before its arrival shows that the backend's clock was ahead then, or is behind now. */
export function isWithin(stored: Dated, time: number, end: number): boolean {
  return time >= (stored.received?.at ?? stored.exp - LONGEST_WIA_LIFE) - REPLICA_SKEW && time < end;
}

/** Either clock can jump, and a key cannot be brought back. So a token goes only when both say that it is over. */
export function dropExpired(op: Operation): void {
  const { state } = op;
  const { offset, measuredAt } = state.clock;
  const mayBeGood = (stored: Dated, end: number): boolean =>
    isWithin(stored, measuredAt + offset, end) ||
    isWithin(stored, op.phoneTime() + (stored.received?.offset ?? offset), end);
  state.wias = state.wias.filter((each) => each.isKept || mayBeGood(each, each.issuer ? each.exp : each.usableUntil));
  state.kas = state.kas.filter((each) => mayBeGood(each, each.usableUntil));
}
