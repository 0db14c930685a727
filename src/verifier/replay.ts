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

/** When full it refuses new proofs, because forgetting a live one would let that one be replayed. */
export function memoryReplayStore(now: () => number, capacity = CAPACITY): ReplayStore {
  const seen = new Map<string, number>();
  let sweptAt = 0;

  function sweep(): void {
    sweptAt = now();
    for (const [id, keepUntil] of seen) if (keepUntil < sweptAt) seen.delete(id);
  }

  return {
    async add(id: string, keepUntil: number): Promise<boolean> {
      if (Math.abs(now() - sweptAt) >= SWEEP_INTERVAL) sweep();
      if (seen.has(id)) return false;
      if (seen.size >= capacity) throw new Error(`the in-memory replay store is full at ${capacity} proofs`);
      seen.set(id, keepUntil);
      return true;
    },
  };
}
