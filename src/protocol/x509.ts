// Path validation (RFC 5280) for providers' and MDVMs' chains. Phones' chains follow other rules.
import type { X509Certificate } from 'node:crypto';
import { type Element, elementsIn, is, type Member } from './der.js';

const EXTENSIONS = 0xa3;
const BASIC_CONSTRAINTS = '551d13';
const KEY_USAGE = '551d0f';
const NAME_CONSTRAINTS = '551d1e';
/** With the alternative name, the policies and the extended key usage, which put no limit on this use. */
const UNDERSTOOD = new Set([BASIC_CONSTRAINTS, KEY_USAGE, '551d11', '551d20', '551d25']);

const ORGANIZATION = '55040a';

/** The bits of the key usage that allow each use. A seal may have nonRepudiation in place of digitalSignature. */
const USAGE_BITS = { token: 0x80, seal: 0xc0 };

export const NO_ANCHOR = 'the chain does not end in a trust anchor';

interface Constraints {
  maxPathLength: number;
  keyUsage: number;
  isUnderstood: boolean;
}

/** One level at a time, so that nothing is refused for a part that is not needed here. */
const inside = (member: Member): Element[] => (member ? [...elementsIn(member.content)] : []);

function fieldsOf(certificate: X509Certificate): Element[] {
  const [whole] = elementsIn(certificate.raw);
  return inside(inside(whole)[0]);
}

/** Each as its id, perhaps a critical flag, and its value. */
export function extensionsOf(certificate: X509Certificate): Element[][] {
  const [list] = inside(fieldsOf(certificate).find(({ identifier }) => identifier === EXTENSIONS));
  return inside(list).map(inside);
}

/** Each attribute as its id and its value. */
export function subjectOf(certificate: X509Certificate): Element[][] {
  // After the algorithm, the issuer and the validity.
  const subject = fieldsOf(certificate).filter((field) => is(field, 'SEQUENCE'))[3];
  return inside(subject).flatMap(inside).map(inside);
}

/** The subject's values of `O`. */
export function organizationsOf(certificate: X509Certificate): string[] {
  return subjectOf(certificate)
    .filter(([id]) => id?.content.toString('hex') === ORGANIZATION)
    .map(([, value]) => value?.content.toString() ?? '');
}

function constraintsOf(certificate: X509Certificate): Constraints {
  const constraints = { maxPathLength: Number.POSITIVE_INFINITY, keyUsage: 0xff, isUnderstood: true };
  for (const parts of extensionsOf(certificate)) {
    const id = parts[0]?.content.toString('hex') ?? '';
    const isCritical = id === NAME_CONSTRAINTS || (parts.length === 3 && parts[1]?.content[0] !== 0);
    if (isCritical && !UNDERSTOOD.has(id)) constraints.isUnderstood = false;
    if (id !== KEY_USAGE && id !== BASIC_CONSTRAINTS) continue;
    const [value] = inside(parts.at(-1));
    if (id === KEY_USAGE) constraints.keyUsage = value?.content[1] ?? 0;
    const length = id === BASIC_CONSTRAINTS && inside(value).find((each) => is(each, 'INTEGER'))?.content;
    if (length) constraints.maxPathLength = length.readUIntBE(0, length.length);
  }
  return constraints;
}

export function validityOf(certificate: X509Certificate): { notBefore: number; notAfter: number } {
  return { notBefore: Date.parse(certificate.validFrom) / 1000, notAfter: Date.parse(certificate.validTo) / 1000 };
}

/** The issuers whose signature on a certificate has held, which no passing of time changes. */
const provenIssuers = new WeakMap<X509Certificate, WeakSet<X509Certificate>>();

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  const proven = provenIssuers.get(certificate);
  if (proven?.has(issuer)) return true;
  if (!certificate.checkIssued(issuer) || !certificate.verify(issuer.publicKey)) return false;
  provenIssuers.set(certificate, (proven ?? new WeakSet()).add(issuer));
  return true;
}

function faultOf(path: X509Certificate[], now: number, use: keyof typeof USAGE_BITS): string | undefined {
  for (const [i, certificate] of path.entries()) {
    const name = i > 0 && i === path.length - 1 ? 'the last certificate of the path' : `certificate ${i}`;
    const { notBefore, notAfter } = validityOf(certificate);
    const { maxPathLength, keyUsage, isUnderstood } = constraintsOf(certificate);
    const below = path[i - 1];
    if (!(now >= notBefore)) return `${name} is not valid yet`;
    if (!(now <= notAfter)) return `${name} has expired`;
    if (!isUnderstood) return `${name} has a critical extension that is not supported`;
    if (!below && !(keyUsage & USAGE_BITS[use])) return `the key usage of ${name} does not allow signatures`;
    if (below && !certificate.ca) return `${name} is not a CA`;
    if (i - 1 > maxPathLength) return `${name} does not allow so long a path`;
    if (below && !isIssuedBy(below, certificate)) return `certificate ${i - 1} is not issued by the next`;
  }
  return undefined;
}

/**
 * Why `chain` (leaf first) is no valid path to one of `anchors` at `now`, or `undefined` when it is.
 * An anchor may stand in the chain, even as its leaf.
 */
export function verifyCertificatePath(
  chain: X509Certificate[],
  anchors: X509Certificate[],
  now: number,
  use: keyof typeof USAGE_BITS = 'token',
): string | undefined {
  let reason = NO_ANCHOR;
  try {
    for (const [i, certificate] of chain.entries()) {
      for (const anchor of anchors) {
        const isAnchor = certificate.raw.equals(anchor.raw);
        if (!isAnchor && !isIssuedBy(certificate, anchor)) continue;
        const fault = faultOf([...chain.slice(0, isAnchor ? i : i + 1), anchor], now, use);
        if (fault === undefined) return undefined;
        reason = fault;
      }
    }
  } catch {
    return 'a certificate is malformed';
  }
  return reason;
}
