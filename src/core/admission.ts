// The rules about a key's stored state that the MDVM and the wallet backend share.
import type { Challenge } from '../keys/challenges.js';
import { Refusal } from '../protocol/codes.js';
import { HOUR, MINUTE } from '../protocol/time.js';
import { whyRevoked } from '../protocol/why-revoked.js';
import type { ChallengeUse, KeyState, Purpose } from '../store/key-state.js';

/** A replica whose clock is behind still takes the challenge after its `exp`. */
const REPLAY_MARGIN = 5 * MINUTE;

export function useOf(
  thumbprint: string,
  operation: Purpose,
  challenge: Challenge,
  now: number,
  wias = 0,
): ChallengeUse {
  const expiresAt = Math.max(challenge.exp, wias > 0 ? now + HOUR : 0) + REPLAY_MARGIN;
  return { thumbprint, operation, nonce: challenge.nonce, at: now, wias, expiresAt };
}

export function checkNotReplayed({ isReplay }: KeyState): void {
  if (isReplay)
    throw new Refusal(
      'CHALLENGE_REPLAYED',
      'this key has already used the challenge for this operation; fetch another',
    );
}

/** The German apps wipe themselves on this code, so nothing but a stored revocation may cause it. */
export function checkNotRevoked({ isRevoked, revokedFor }: Pick<KeyState, 'isRevoked' | 'revokedFor'>): void {
  if (!isRevoked) return;
  throw new Refusal('ACCOUNT_REVOKED', whyRevoked(revokedFor), { revokedFor });
}

export function checkUnregistered(isRegistered: boolean): void {
  if (isRegistered)
    throw new Refusal('KEY_ALREADY_REGISTERED', 'this key is already registered; start over with a new key');
}

export const accountNotFound = (): Refusal => new Refusal('ACCOUNT_NOT_FOUND', 'this key has no account with this id');
