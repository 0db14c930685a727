// Who may sign: the x5c header, up to a trust anchor.
import { type KeyObject, X509Certificate } from 'node:crypto';
import { sha256 } from '../protocol/encoding.js';
import { verifyCertificatePath } from '../protocol/x509.js';
import { VerificationError } from './error.js';
import { checkSignature, type Jwt, malformed } from './jwt.js';

const MAX_CHAIN_LENGTH = 5;
const MAX_CERTIFICATE_CHARACTERS = 16 * 1024;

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

function parseChain({ kind, header: { x5c } }: Signed): { chain: X509Certificate[]; key: KeyObject } {
  if (!Array.isArray(x5c) || x5c.length === 0 || x5c.length > MAX_CHAIN_LENGTH) {
    throw malformed(kind, `needs an x5c header of 1 to ${MAX_CHAIN_LENGTH} certificates`);
  }
  if (!x5c.every((entry) => typeof entry === 'string' && entry.length <= MAX_CERTIFICATE_CHARACTERS)) {
    throw malformed(kind, `needs x5c entries that are texts of at most ${MAX_CERTIFICATE_CHARACTERS} characters`);
  }
  try {
    const chain = x5c.map((entry) => new X509Certificate(Buffer.from(entry, 'base64')));
    // Node reads a key only when asked, so a damaged one would otherwise throw later.
    const [key] = chain.map((certificate) => certificate.publicKey) as [KeyObject];
    return { chain, key };
  } catch (cause) {
    throw malformed(kind, 'has an x5c entry that is no certificate', cause);
  }
}
