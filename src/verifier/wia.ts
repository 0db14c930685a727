// The Client Attestation JWT.
import type { KeyObject } from 'node:crypto';
import { calculateJwkThumbprint } from 'jose';
import type { JsonObject } from '../protocol/claims.js';
import { publicKeyIn } from './jwk.js';
import { checkAnyAudience, checkTimes, member, parseJwt, type Timing, textClaim, timeClaim } from './jwt.js';
import type { Origin, Trust } from './trust.js';

export interface Wia {
  sub: string;
  key: KeyObject;
  keyThumbprint: string;
  origins: Origin[];
  claims: JsonObject;
}

export async function checkWia(text: unknown, trust: Trust, audience: string, clock: Timing): Promise<Wia> {
  const jwt = parseJwt('WIA', text);
  const origins = await trust.originsOf(jwt);
  const sub = textClaim(jwt, 'sub');
  timeClaim(jwt, 'exp');
  checkTimes(jwt, clock);
  checkAnyAudience(jwt, audience);
  const key = publicKeyIn('WIA', 'cnf.jwk', member(jwt.claims.cnf, 'jwk'));
  return { sub, key, keyThumbprint: await calculateJwkThumbprint(key), origins, claims: jwt.claims };
}
