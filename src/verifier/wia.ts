// The Client Attestation JWT.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { calculateJwkThumbprint } from 'jose';
import { isObject, type JsonObject } from '../protocol/claims.js';
import { VerificationError } from './error.js';
import { checkTimes, malformed, parseJwt, type Timing, textClaim, timeClaim } from './jwt.js';
import { checkSigner, type TrustAnchor } from './trust.js';

/** The members that make a JWK private or symmetric, in any key type. */
const SECRET_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];

export interface Wia {
  sub: string;
  exp: number;
  key: KeyObject;
  keyThumbprint: string;
  anchor: TrustAnchor;
  claims: JsonObject;
}

export async function checkWia(text: unknown, anchors: TrustAnchor[], audience: string, clock: Timing): Promise<Wia> {
  const jwt = parseJwt('WIA', text);
  const anchor = await checkSigner(jwt, anchors, clock.now());
  const sub = textClaim(jwt, 'sub');
  const exp = timeClaim(jwt, 'exp');
  checkTimes(jwt, clock);
  // A WIA needs no aud, but RFC 7519 (4.1.3) keeps one that has it from everyone else.
  if (jwt.claims.aud !== undefined && ![jwt.claims.aud].flat().includes(audience)) {
    throw new VerificationError('WIA_AUDIENCE_MISMATCH', `the WIA has an aud that does not name ${audience}`);
  }
  const key = confirmationKey(jwt.claims.cnf);
  return { sub, exp, key, keyThumbprint: await calculateJwkThumbprint(key), anchor, claims: jwt.claims };
}

function confirmationKey(cnf: unknown): KeyObject {
  const jwk = isObject(cnf) ? cnf.jwk : undefined;
  if (!isObject(jwk) || jwk.kty !== 'EC') throw malformed('WIA', 'needs an EC key as cnf.jwk');
  if (SECRET_MEMBERS.some((member) => member in jwk)) throw malformed('WIA', 'has a private key as cnf.jwk');
  try {
    return createPublicKey({ key: jwk, format: 'jwk' });
  } catch (cause) {
    throw malformed('WIA', 'has a cnf.jwk that is no point on its curve', cause);
  }
}
