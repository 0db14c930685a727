// The Client Attestation PoP JWT.
import { VerificationError } from './error.js';
import {
  checkSignature,
  checkSoleAudience,
  checkTimes,
  isExpected,
  isPast,
  parseJwt,
  soleValue,
  type Timing,
  textClaim,
  timeClaim,
} from './jwt.js';
import type { Presentation } from './types.js';
import type { Wia } from './wia.js';

export interface PopRules {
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
  const jwt = parseJwt('POP', soleValue(pop));
  checkSignature(jwt, wia.key);
  const proof = { jti: textClaim(jwt, 'jti'), staleAt: timeClaim(jwt, 'iat') + rules.maxAge };
  checkTimes(jwt, rules.clock);
  checkAge(proof, rules.clock);
  checkSoleAudience(jwt, rules.audience);
  // Older drafts have the client name itself as iss.
  if (jwt.claims.iss !== undefined && jwt.claims.iss !== wia.sub) {
    throw new VerificationError('CLIENT_ID_MISMATCH', "the proof's iss is not the WIA's sub");
  }
  if (challenge !== undefined && !(await isExpected(jwt.claims.challenge, challenge))) {
    throw new VerificationError('POP_CHALLENGE_MISMATCH', 'the proof does not hold the expected challenge');
  }
  return proof;
}

export function checkAge(pop: Pop, clock: Timing): void {
  if (isPast(pop.staleAt, clock)) throw new VerificationError('POP_EXPIRED', 'the proof is too old');
}
