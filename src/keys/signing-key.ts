import { type KeyObject, randomBytes, type X509Certificate } from 'node:crypto';
import { causeOf, InputError } from '../config/input-error.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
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
  /** Why its last signature failed, if it did. */
  readonly fault: string | undefined;
  sign(typ: string, claims: object): Promise<string>;
  /** Fails as `sign` would. The cause is an `InputError` if the key is not the certificate's. */
  probe(): Promise<void>;
}

/** No longer than the pause before an HSM's next login, after which a name may lead to another key. */
const VERIFY_EVERY_MS = 1000;

/** Verifies the first signature, the first after a failure, and one each second. */
function watched(signer: Signer, publicKey: KeyObject, name: string): Signer & { fault?: string } {
  let trustedUntil = 0;
  const self: Signer & { fault?: string } = {
    async sign(data) {
      try {
        const signature = await signer.sign(data);
        if (performance.now() < trustedUntil) return signature;
        if (!isSignedBy(publicKey, data, signature, 'ieee-p1363')) {
          const cause = new InputError(`${name}: the key does not match the first certificate`);
          throw new Refusal('HSM_UNAVAILABLE', 'the server has no valid signing key; retry later', { cause });
        }
        trustedUntil = performance.now() + VERIFY_EVERY_MS;
        self.fault = undefined;
        return signature;
      } catch (error) {
        trustedUntil = 0;
        self.fault = causeOf((error as Error).cause ?? error);
        throw error;
      }
    },
  };
  return self;
}

const isSelfSigned = (certificate: X509Certificate): boolean => certificate.verify(certificate.publicKey);

/** Throws unless the chain is sound. `name` is for messages. */
export function signingKey(
  signer: Signer,
  chain: [X509Certificate, ...X509Certificate[]],
  start: number,
  name: string,
): SigningKey {
  const [leaf] = chain;
  const { publicKey } = leaf;
  const notBefore = Math.max(...chain.map((certificate) => validityOf(certificate).notBefore));
  if (!isP256(publicKey)) throw new InputError(`${name}: the first certificate must hold a P-256 key`);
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
  const own = watched(signer, publicKey, name);
  const headers: Record<string, string> = {};
  return {
    kid,
    jwk,
    publicKey,
    x5c,
    start,
    usableFrom: Math.max(start, notBefore),
    notAfter: Math.min(...chain.map((certificate) => validityOf(certificate).notAfter)),
    get fault() {
      return own.fault;
    },
    async probe() {
      await own.sign(randomBytes(32));
    },
    async sign(typ, claims) {
      headers[typ] ??= encodeJson({ typ, alg: 'ES256', kid, x5c });
      const input = `${headers[typ]}.${encodeJson(claims)}`;
      return `${input}.${(await own.sign(Buffer.from(input, 'latin1'))).toString('base64url')}`;
    },
  };
}
