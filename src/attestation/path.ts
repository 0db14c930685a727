// Follows signatures from a pinned root key down to a leaf. Names and extensions are the callers' matter.
import { type KeyObject, verify } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { sha256 } from '../protocol/encoding.js';
import { equal, view } from './bytes.js';
import type { Certificate } from './certificate.js';
import { importPublicKey } from './public-key.js';
import { check, reading } from './verdict.js';

/** The hash comes from the algorithm and the curve from the key, since P-384 keys sign with SHA-256 too. */
const ALGORITHMS = new Map([
  ['1.2.840.10045.4.3.2', { keyType: 'ec', hash: 'sha256' }],
  ['1.2.840.10045.4.3.3', { keyType: 'ec', hash: 'sha384' }],
  ['1.2.840.10045.4.3.4', { keyType: 'ec', hash: 'sha512' }],
  ['1.2.840.113549.1.1.11', { keyType: 'rsa', hash: 'sha256' }],
  ['1.2.840.113549.1.1.12', { keyType: 'rsa', hash: 'sha384' }],
  ['1.2.840.113549.1.1.13', { keyType: 'rsa', hash: 'sha512' }],
]);

/** For a certificate above a leaf, by its hash: the SPKI that signed it. That holds for any time and any roots. */
const knownSigners = new LRUCache<string, Uint8Array>({ max: 1000 });
const importedKeys = new LRUCache<string, KeyObject>({ max: 1000 });

/** For measuring the cold case. */
export function clearPathCaches(): void {
  knownSigners.clear();
  importedKeys.clear();
}

export function isSignedBy(certificate: Certificate, index: number, spki: Uint8Array): boolean {
  const algorithm = ALGORITHMS.get(certificate.signatureAlgorithm);
  check(algorithm, `certificate ${index} is signed with an algorithm that is not accepted`);
  const id = view(spki).toString('latin1');
  const key = importedKeys.get(id) ?? reading(`the key above certificate ${index}`, () => importPublicKey(spki));
  importedKeys.set(id, key);
  return (
    key.asymmetricKeyType === algorithm.keyType && verify(algorithm.hash, certificate.tbs, key, certificate.signature)
  );
}

/** Which of `candidates` signed a certificate above the leaf. */
function signerOf(certificate: Certificate, index: number, candidates: readonly Uint8Array[]): Uint8Array | undefined {
  const id = sha256(certificate.encoded).toString('latin1');
  const known = knownSigners.get(id);
  const signer =
    candidates.find((spki) => known && equal(spki, known)) ??
    candidates.find((spki) => isSignedBy(certificate, index, spki));
  // A copy, or the cache would hold on to the caller's memory.
  if (signer) knownSigners.set(id, new Uint8Array(signer));
  return signer;
}

export interface Path {
  /** The certificates between the leaf and the root, lowest first: `intermediates[0]` is certificate 1. */
  intermediates: Certificate[];
  /** The intermediate that the root signed. */
  top: Certificate;
  root: Uint8Array;
}

/**
 * A last certificate that holds a pinned key only says which root is meant; the rest of it counts for nothing.
 * The walk goes downwards, so no key is imported or used until a trusted one has vouched for it.
 */
export function verifyPath(leaf: Certificate, above: Certificate[], roots: readonly Uint8Array[]): Path {
  const pinnedIn = (certificate: Certificate | undefined): Uint8Array | undefined =>
    certificate && roots.find((root) => equal(root, certificate.spki));
  const namedRoot = pinnedIn(above.at(-1));
  const intermediates = namedRoot ? above.slice(0, -1) : above;
  const top = intermediates.at(-1);
  check(top, 'the chain has no intermediate certificate, so there is no path to a root');
  // Else a repeated root would pass for the top intermediate, whose name decides whether expiry counts.
  check(!intermediates.some(pinnedIn), 'the chain goes on above a root');

  const root = signerOf(top, intermediates.length, namedRoot ? [namedRoot] : roots);
  check(root, 'the chain does not lead to a trusted root');
  let issuer = top;
  for (const [position, certificate] of [...intermediates.slice(0, -1).entries()].reverse()) {
    const index = position + 1;
    check(
      signerOf(certificate, index, [issuer.spki]),
      `certificate ${index} is not signed by certificate ${index + 1}`,
    );
    issuer = certificate;
  }
  check(isSignedBy(leaf, 0, issuer.spki), 'certificate 0 is not signed by certificate 1');
  return { intermediates, top, root };
}
