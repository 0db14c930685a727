// Who may sign: the x5c header, up to a trust anchor.
import { X509Certificate } from 'node:crypto';
import { sha256 } from '../protocol/encoding.js';
import { isX5c, parseX5c, X5C_LIMITS } from '../protocol/x5c.js';
import { verifyCertificatePath } from '../protocol/x509.js';
import { VerificationError } from './error.js';
import { checkSignature, type Jwt, malformed } from './jwt.js';

export interface TrustAnchor {
  /** Names the key, not the certificate, so that a stored status outlives the certificate's renewal. */
  id: string;
  certificate: X509Certificate;
}

type Signed = Jwt<'WIA' | 'STATUS_LIST'>;

export function parseTrustAnchors(texts: string[]): TrustAnchor[] {
  if (!Array.isArray(texts) || texts.length === 0) throw new TypeError('trustAnchors must be a list of PEM texts');
  return texts.flatMap((text, index) => {
    const blocks = String(text).match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g);
    if (!blocks) throw new TypeError(`trustAnchors[${index}] holds no certificate in PEM form`);
    try {
      return blocks.map(parseTrustAnchor);
    } catch (cause) {
      throw new TypeError(`trustAnchors[${index}] holds a damaged certificate`, { cause });
    }
  });
}

function parseTrustAnchor(pem: string): TrustAnchor {
  const certificate = new X509Certificate(pem);
  const spki = certificate.publicKey.export({ type: 'spki', format: 'der' });
  return { id: sha256(spki).toString('base64url'), certificate };
}

/** Checks the chain and then the signature. Answers the first of `anchors` that vouches for the signer. */
export async function checkSigner(jwt: Signed, anchors: TrustAnchor[], now: number): Promise<TrustAnchor> {
  const { chain, key } = parseChain(jwt);
  const faultUnder = (some: TrustAnchor[]): string | undefined =>
    verifyCertificatePath(
      chain,
      some.map((anchor) => anchor.certificate),
      now,
    );

  // One pass over all anchors comes first, so that a stranger's chain costs one pass.
  const fault = faultUnder(anchors);
  const anchor = fault ? undefined : anchors.find((each) => anchors.length === 1 || !faultUnder([each]));
  if (!anchor) {
    throw new VerificationError(`${jwt.kind}_UNTRUSTED`, `the signer of ${jwt.name} is not trusted: ${fault}`);
  }
  await checkSignature(jwt, key);
  return anchor;
}

function parseChain({ kind, header: { x5c } }: Signed): ReturnType<typeof parseX5c> {
  if (!isX5c(x5c)) throw malformed(kind, `needs ${X5C_LIMITS}`);
  try {
    return parseX5c(x5c);
  } catch (cause) {
    throw malformed(kind, 'has an x5c entry that is no certificate', cause);
  }
}
