// The rules about a key's stored state that the MDVM and the wallet backend share.
import type { Challenge } from '../keys/challenges.js';
import { Refusal, type RevocationCause } from '../protocol/codes.js';
import { HOUR, MINUTE } from '../protocol/time.js';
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

/** A person may read these. */
const WHY_REVOKED: Record<RevocationCause, string> = {
  owner: " at its owner's request; set up a new one",
  operator: " by its provider; ask the provider's support why, and set up a new one",
  pid_provider: ' at the request of the issuer of its identity data; if that is a mistake, contact that issuer',
  device_vulnerable: ' because this phone is no longer safe; set up a new one on another phone',
  provider_closed: ' because its provider has closed down; set up a wallet of another provider',
};

/** The German apps wipe themselves on this code, so nothing but a stored revocation may cause it. */
export function checkNotRevoked({ isRevoked, revokedFor }: Pick<KeyState, 'isRevoked' | 'revokedFor'>): void {
  if (!isRevoked) return;
  const why = revokedFor ? WHY_REVOKED[revokedFor] : '; set up a new one';
  throw new Refusal('ACCOUNT_REVOKED', `this wallet is revoked for good${why}`, { revokedFor });
}

export function checkUnregistered(isRegistered: boolean): void {
  if (isRegistered)
    throw new Refusal('KEY_ALREADY_REGISTERED', 'this key is already registered; start over with a new key');
}

export const accountNotFound = (): Refusal => new Refusal('ACCOUNT_NOT_FOUND', 'this key has no account with this id');
