// Puts loose certificates into chains. Signatures decide, because real issuers' names do not always match.
import { KEY_DESCRIPTION } from '../../attestation/android/key-description.js';
import { equal } from '../../attestation/bytes.js';
import { type Certificate, parseCertificate } from '../../attestation/certificate.js';
import { isSignedBy } from '../../attestation/path.js';
import { InputError, messageOf } from '../../config/input-error.js';
import * as der from '../../protocol/der.js';
import { CERTIFICATE, checkIsNotIos, damaged, findAll, type Input } from './input.js';
import type { Find } from './search.js';

/** Signatures tried for one certificate, the likeliest issuers first. */
const MAX_TRIES = 16;
const MAX_LENGTH = 11;

type Roots = readonly Uint8Array[];

export interface Chains {
  /** Each has its leaf first. */
  chains: Certificate[][];
  /** How the file was read, where that is more than unwrapping. */
  notes: string[];
}

const isAttested = (certificate: Certificate): boolean => certificate.extensions.has(KEY_DESCRIPTION);

function signs(spki: Uint8Array, certificate: Certificate): boolean {
  try {
    return isSignedBy(certificate, 0, spki);
  } catch {
    return false;
  }
}

function isRoot(certificate: Certificate, roots: Roots): boolean {
  return roots.some((root) => equal(root, certificate.spki)) || signs(certificate.spki, certificate);
}

/** `isSigned` is false where the issuer is a guess. The chain is then refused, and the guess lets the reason say where. */
function linkOf(
  certificate: Certificate,
  pool: Certificate[],
  roots: Roots,
): { issuer?: Certificate; isSigned: boolean } {
  if (isRoot(certificate, roots)) return { isSigned: true };
  const place = pool.indexOf(certificate);
  const issuerName = der.sequence(der.parseDer(certificate.tbs))[3]?.encoded;
  const isNamed = (each: Certificate): boolean => Boolean(each.subject && issuerName?.equals(each.subject.encoded));
  const others = [...pool.slice(place + 1), ...pool.slice(0, place).reverse()];
  const authorities = others.filter((each) => !isAttested(each));
  const likely = new Set([...others.filter(isNamed).slice(0, MAX_TRIES / 2), ...authorities, ...others]);
  const issuer = [...likely].slice(0, MAX_TRIES).find((each) => signs(each.spki, certificate));
  if (issuer) return { issuer, isSigned: true };
  if (roots.some((root) => signs(root, certificate))) return { isSigned: true };
  return { issuer: authorities.find(isNamed) ?? authorities.find((each) => each === pool[place + 1]), isSigned: false };
}

function parse({ bytes }: Find, index: number, input: Input): Certificate {
  try {
    return parseCertificate(bytes, index);
  } catch (error) {
    throw new InputError(`${input.name}: ${messageOf(error)}`);
  }
}

/** Joining lines can put foreign bytes into a signature. That must not pass for a forgery. */
function readPool(input: Input, roots: Roots): Certificate[] {
  const finds = findAll(CERTIFICATE, input);
  const pool = finds.map((find, i) => parse(find, i, input));
  const isSigned = (certificate: Certificate): boolean => linkOf(certificate, pool, roots).isSigned;
  return pool.filter((certificate, i) => {
    const { isJoined, isExact } = finds[i] as Find;
    if (isExact && !isJoined) return true;
    const twins = pool.filter((each) => each !== certificate && each.tbs.equals(certificate.tbs));
    if ((isExact && twins.length === 0) || isSigned(certificate)) return true;
    if (twins.some(isSigned)) return false;
    if (isExact || twins.some((twin) => finds[pool.indexOf(twin)]?.isExact)) return isExact;
    throw damaged(input, CERTIFICATE);
  });
}

export function readChains(input: Input, roots: Roots): Chains {
  const pool = readPool(input, roots);
  if (!pool.some(isAttested)) checkIsNotIos(input);
  const issuers = new Map(pool.map((each) => [each, linkOf(each, pool, roots).issuer]));
  const chainFrom = (leaf: Certificate): Certificate[] => {
    const chain = [leaf];
    for (
      let next = issuers.get(leaf);
      next && !chain.includes(next) && chain.length < MAX_LENGTH;
      next = issuers.get(next)
    ) {
      chain.push(next);
    }
    return chain;
  };
  // A certificate that an attested key has signed is a leaf too, so that a forged extension is judged, not dropped.
  const signers = new Set(issuers.values());
  const chains = pool
    .filter((each) => !signers.has(each))
    .map(chainFrom)
    .filter((chain) => chain.some(isAttested));
  if (chains.length === 0) return { chains: [pool], notes: [] };

  const used = new Set(chains.flat());
  const notes: string[] = [];
  if (chains.length === 1 && pool.filter((each) => used.has(each)).some((each, i) => each !== chains[0]?.[i])) {
    notes.push('The certificates were put in order. A server takes them only with the leaf first and the root last.');
  }
  if (used.size < pool.length)
    notes.push(`Certificates in no attestation chain, left out: ${pool.length - used.size}.`);
  return { chains, notes };
}
