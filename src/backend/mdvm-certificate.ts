// The key of an MDVM that is trusted by its root certificate: the x5c header of its tokens.
import { type KeyObject, X509Certificate } from 'node:crypto';
import type { JsonObject } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { isP256 } from '../protocol/public-key.js';
import { MINUTE } from '../protocol/time.js';
import { verifyCertificatePath } from '../protocol/x509.js';

const MAX_X5C = 5;
const MAX_CERTIFICATE_TEXT = 8192;
const MAX_CACHED_CHAINS = 64;

const failure = (description: string): Refusal => new Refusal('MDVM_TOKEN_VERIFICATION_FAILURE', description);

function parseX5c(x5c: string[]): [X509Certificate, ...X509Certificate[]] {
  try {
    return x5c.map((text) => new X509Certificate(decodeStrictly(text, 'base64') as Buffer)) as [X509Certificate];
  } catch {
    throw failure('the x5c of mdvm_token must hold certificates in base64 DER');
  }
}

/** A chain is parsed and checked once a minute, not once a request. */
export function byCertificate(roots: X509Certificate[]): (header: JsonObject, now: number) => KeyObject {
  const checked = new Map<string, { key: KeyObject; at: number }>();
  return ({ x5c }, now) => {
    const isText = (each: unknown): each is string => typeof each === 'string' && each.length <= MAX_CERTIFICATE_TEXT;
    if (!Array.isArray(x5c) || x5c.length === 0 || x5c.length > MAX_X5C || !x5c.every(isText)) {
      throw failure(
        `mdvm_token needs an x5c of 1 to ${MAX_X5C} certificates, each of at most ${MAX_CERTIFICATE_TEXT} characters`,
      );
    }
    const name = x5c.join();
    const known = checked.get(name);
    if (known && now - known.at < MINUTE) return known.key;
    const chain = parseX5c(x5c);
    const fault = verifyCertificatePath(chain, roots, now);
    if (fault) throw failure(`the x5c of mdvm_token fails: ${fault}`);
    const key = chain[0].publicKey;
    if (!isP256(key)) throw failure('the certificate of mdvm_token must hold a P-256 key');
    if (checked.size >= MAX_CACHED_CHAINS) checked.clear();
    // Only a chain that outlasts its place here is remembered.
    if (!verifyCertificatePath(chain, roots, now + MINUTE)) checked.set(name, { key, at: now });
    return key;
  };
}
