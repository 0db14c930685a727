// The Client Attestation PoP JWT.
import { VerificationError } from './error.js';
import { checkSignature, checkTimes, isPast, parseJwt, type Timing, textClaim, timeClaim } from './jwt.js';
import type { Presentation } from './types.js';
import type { Wia } from './wia.js';

interface PopRules {
  audience: string;
  maxAge: number;
  clock: Timing;
}

export interface Pop {
  jti: string;
  /** When the proof becomes too old, whatever its `exp` says. */
  staleAt: number;
}

export async function checkPop({ pop, challenge }: Presentation, wia: Wia, rules: PopRules): Promise<Pop> {
  const jwt = parseJwt('POP', pop);
  await checkSignature(jwt, wia.key);
  const proof = { jti: textClaim(jwt, 'jti'), staleAt: timeClaim(jwt, 'iat') + rules.maxAge };
  checkTimes(jwt, rules.clock);
  checkAge(proof, rules.clock);
  checkAudience(jwt.claims.aud, rules.audience);
  // Older drafts have the client name itself as iss.
  if (jwt.claims.iss !== undefined && jwt.claims.iss !== wia.sub) {
    throw new VerificationError('CLIENT_ID_MISMATCH', "the proof's iss is not the WIA's sub");
  }
  if (challenge !== undefined) await checkChallenge(jwt.claims.challenge, challenge);
  return proof;
}

export function checkAge(pop: Pop, clock: Timing): void {
  if (isPast(pop.staleAt, clock)) throw new VerificationError('POP_EXPIRED', 'the proof is too old');
}

/** A proof that named several servers could be replayed by one of them at another. */
function checkAudience(aud: unknown, audience: string): void {
  const sole = Array.isArray(aud) && aud.length === 1 ? aud[0] : aud;
  if (sole !== audience) {
    throw new VerificationError('POP_AUDIENCE_MISMATCH', `the proof's aud must be ${audience} and nothing else`);
  }
}

async function checkChallenge(sent: unknown, expected: NonNullable<Presentation['challenge']>): Promise<void> {
  const matches =
    typeof sent === 'string' && (typeof expected === 'function' ? await expected(sent) : sent === expected);
  if (matches !== true) {
    throw new VerificationError('POP_CHALLENGE_MISMATCH', 'the proof does not hold the expected challenge');
  }
}
