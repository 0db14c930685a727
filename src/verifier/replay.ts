// A proof is accepted once.
import { sha256 } from '../protocol/encoding.js';
import { VerificationError } from './error.js';
import type { Timing } from './jwt.js';
import type { ReplayStore } from './options.js';
import { checkAge, type Pop } from './pop.js';

const CAPACITY = 250_000;
const SWEEP_INTERVAL = 10;
/** Covers replicas' clocks and a slow store. */
const KEEP_MARGIN = 60;
const FAR_AHEAD = 600;

export async function useUp(pop: Pop, keyThumbprint: string, store: ReplayStore, clock: Timing): Promise<void> {
  // Time has passed on the network, and the store may forget a proof that has gone stale meanwhile.
  checkAge(pop, clock);
  // With the key in the id, no wallet can use up another's jti.
  const id = sha256(`${keyThumbprint}.${pop.jti}`).toString('base64url');
  let isNew: boolean;
  try {
    isNew = await store.add(id, Math.ceil(pop.staleAt + clock.tolerance + KEEP_MARGIN));
  } catch (cause) {
    throw new VerificationError('REPLAY_STORE_UNAVAILABLE', 'the proof could not be recorded', { cause });
  }
  if (isNew !== true) throw new VerificationError('POP_REPLAYED', 'this proof has been used before');
}

/**
 * When full it refuses new proofs, because forgetting a live one would let that one be replayed. An id goes only once
 * its time has also passed on the `steady` clock, which nobody sets, so a step forward and back brings no proof back.
 */
export function memoryReplayStore(
  now: () => number,
  capacity = CAPACITY,
  steady = (): number => performance.now() / 1000,
): ReplayStore {
  const seen = new Map<string, { keepUntil: number; lifetime: number; addedAt: number }>();
  let sweptAt = steady();

  function sweep(): void {
    const [time, isFull] = [now(), seen.size >= capacity];
    sweptAt = steady();
    for (const [id, { keepUntil, lifetime, addedAt }] of seen) {
      if (sweptAt - addedAt <= lifetime) continue;
      // What came in while the clock was far ahead must not shut everyone out until that date.
      if (keepUntil < time || (isFull && keepUntil - time > FAR_AHEAD + lifetime)) seen.delete(id);
    }
  }

  return {
    async add(id: string, keepUntil: number): Promise<boolean> {
      if (steady() - sweptAt >= SWEEP_INTERVAL) sweep();
      if (seen.has(id)) return false;
      if (seen.size >= capacity) throw new Error(`the in-memory replay store is full at ${capacity} proofs`);
      seen.set(id, { keepUntil, lifetime: keepUntil - now(), addedAt: steady() });
      return true;
    },
  };
}
