// The parts of an X.509 certificate (RFC 5280) that attestation needs.
import * as der from '../protocol/der.js';
import { check, reading } from './verdict.js';

const MAX_CERTIFICATES = 10;
const MAX_CERTIFICATE_BYTES = 16 * 1024;

const BASIC_CONSTRAINTS = '2.5.29.19';
const NULL = Buffer.of(0x05, 0x00);

export interface Certificate {
  encoded: Buffer;
  /** The signed part. */
  tbs: Buffer;
  signatureAlgorithm: string;
  signature: Buffer;
  serial: string;
  /** Left unread, like `subject`: a phone may write anything into its leaf's. */
  validity: der.Member;
  subject: der.Member;
  spki: Buffer;
  keyAlgorithm: string;
  /** Values by OID, unread. */
  extensions: Map<string, Buffer>;
}

/** Google's list has no minus sign, so the bytes count as unsigned even where an issuer left out the sign byte. */
function serialOf(member: der.Member): string {
  const { content } = der.typed(member, 'INTEGER');
  return content.toString('hex').replace(/^0+/, '') || '0';
}

function extensionsOf(members: der.Element[]): Map<string, Buffer> {
  const extensions = new Map<string, Buffer>();
  const list = der.byTag(members.filter(der.isExplicit)).get(3);
  for (const extension of list ? der.sequence(list) : []) {
    const parts = der.sequence(extension);
    const id = der.oid(parts[0]);
    check(!extensions.has(id), 'an extension appears twice');
    extensions.set(id, der.octets(parts.at(-1)));
  }
  return extensions;
}

function algorithmOf(member: der.Member): string {
  return der.oid(der.sequence(member)[0]);
}

/** Nothing signs the outer copy, so it gets no room for data. Some phones write NULL where ECDSA has no parameters. */
function checkOuterAlgorithm(member: der.Member, signed: string): void {
  check(algorithmOf(member) === signed, 'it names two signature algorithms');
  const parameters = Buffer.concat(
    der
      .sequence(member)
      .slice(1)
      .map((each) => each.encoded),
  );
  check(parameters.length === 0 || parameters.equals(NULL), 'its signature algorithm has parameters');
}

export function parseCertificate(bytes: Uint8Array, index: number): Certificate {
  return reading(`certificate ${index}`, () => {
    const whole = der.parseDer(bytes);
    const [tbs, outerAlgorithm, signature, ...surplus] = der.sequence(whole);
    check(surplus.length === 0, 'something follows the signature');
    const members = der.sequence(tbs);
    const hasVersion = der.isExplicit(members[0]);
    const [serial, algorithm, , validity, subject, spki, ...rest] = members.slice(hasVersion ? 1 : 0);
    const signatureAlgorithm = algorithmOf(algorithm);
    checkOuterAlgorithm(outerAlgorithm, signatureAlgorithm);
    return {
      encoded: whole.encoded,
      tbs: der.typed(tbs, 'SEQUENCE').encoded,
      signatureAlgorithm,
      signature: der.bits(signature),
      serial: serialOf(serial),
      validity,
      subject,
      spki: der.typed(spki, 'SEQUENCE').encoded,
      keyAlgorithm: algorithmOf(der.sequence(spki)[0]),
      extensions: extensionsOf(rest),
    };
  });
}

/** Comes before any parsing. */
export function checkChainLimits(chain: unknown): asserts chain is [Uint8Array, ...Uint8Array[]] {
  check(Array.isArray(chain) && chain.length > 0, 'the chain holds no certificate');
  check(chain.length <= MAX_CERTIFICATES, `the chain has more than ${MAX_CERTIFICATES} certificates`);
  for (const [index, bytes] of chain.entries()) {
    check(ArrayBuffer.isView(bytes), `certificate ${index} is not a byte string`);
    check(bytes.byteLength <= MAX_CERTIFICATE_BYTES, `certificate ${index} is larger than 16 KiB`);
  }
}

export function checkValidity(certificate: Certificate, index: number, at: Date, { mayBeExpired = false } = {}): void {
  const [notBefore, notAfter] = reading(`certificate ${index}`, () => {
    const [from, until] = der.sequence(certificate.validity);
    return [der.time(from), der.time(until)];
  });
  // No dates in these reasons: to the second, they would tell one phone from another.
  check(at >= notBefore, `certificate ${index} is not yet valid`);
  check(mayBeExpired || at <= notAfter, `certificate ${index} has expired`);
}

/** The subject's attributes by OID. */
export function subjectOf(certificate: Certificate): Map<string, string | undefined> {
  const attributes = der.sequence(certificate.subject).flatMap(der.set).map(der.sequence);
  return new Map(attributes.map(([type, value]) => [der.oid(type), value?.content.toString()]));
}

export function isAuthority(certificate: Certificate): boolean {
  const constraints = certificate.extensions.get(BASIC_CONSTRAINTS);
  const ca = constraints && der.sequence(der.parseDer(constraints))[0];
  return der.is(ca, 'BOOLEAN') && der.boolean(ca);
}
