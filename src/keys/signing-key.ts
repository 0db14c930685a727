import { type KeyObject, randomBytes, type X509Certificate } from 'node:crypto';
import { InputError } from '../config/input-error.js';
import type { PublicJwk } from '../protocol/claims.js';
import { encodeJson } from '../protocol/encoding.js';
import { isP256, isSignedBy, thumbprintOf } from '../protocol/public-key.js';
import { isIssuedBy, validityOf, verifyCertificatePath } from '../protocol/x509.js';
import type { Signer } from './signer.js';

/** A private key with its certificate chain. All that a JWT needs of them is worked out once. */
export interface SigningKey {
  kid: string;
  jwk: PublicJwk;
  publicKey: KeyObject;
  x5c: string[];
  /** The later of its start and the time from which its whole chain is valid. */
  usableFrom: number;
  start: number;
  /** When the first certificate of its chain expires. */
  notAfter: number;
  sign(typ: string, claims: object): Promise<string>;
}

const isSelfSigned = (certificate: X509Certificate): boolean => certificate.verify(certificate.publicKey);

/** Throws unless the chain is sound and belongs to the signer's key. `name` is for messages. */
export async function signingKey(
  signer: Signer,
  chain: [X509Certificate, ...X509Certificate[]],
  start: number,
  name: string,
): Promise<SigningKey> {
  const [leaf] = chain;
  const { publicKey } = leaf;
  const notBefore = Math.max(...chain.map((certificate) => validityOf(certificate).notBefore));
  if (!isP256(publicKey)) throw new InputError(`${name}: the first certificate must hold a P-256 key`);
  const probe = randomBytes(32);
  if (!isSignedBy(publicKey, probe, await signer.sign(probe), 'ieee-p1363')) {
    throw new InputError(`${name}: the key does not match the first certificate`);
  }
  if (isSelfSigned(leaf)) throw new InputError(`${name}: the certificate is self-signed; it must come from a CA`);
  const unlinked = chain.findIndex((certificate, i) => i > 0 && !isIssuedBy(chain[i - 1] ?? leaf, certificate));
  const fault =
    unlinked > 0
      ? `certificate ${unlinked - 1} is not issued by the next; the order is leaf first`
      : verifyCertificatePath(chain, chain.slice(-1), notBefore);
  if (fault) throw new InputError(`${name}: ${fault}`);

  const { x, y } = publicKey.export({ format: 'jwk' }) as PublicJwk;
  const jwk: PublicJwk = { kty: 'EC', crv: 'P-256', x, y };
  const kid = thumbprintOf(jwk);
  const x5c = chain.filter((certificate) => !isSelfSigned(certificate)).map(({ raw }) => raw.toString('base64'));
  const headers: Record<string, string> = {};
  return {
    kid,
    jwk,
    publicKey,
    x5c,
    start,
    usableFrom: Math.max(start, notBefore),
    notAfter: Math.min(...chain.map((certificate) => validityOf(certificate).notAfter)),
    async sign(typ, claims) {
      headers[typ] ??= encodeJson({ typ, alg: 'ES256', kid, x5c });
      const input = `${headers[typ]}.${encodeJson(claims)}`;
      return `${input}.${(await signer.sign(Buffer.from(input, 'latin1'))).toString('base64url')}`;
    },
  };
}
