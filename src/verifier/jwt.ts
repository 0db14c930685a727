// The checks that WIAs, key attestations, proofs and status lists have in common.
import { type KeyObject, verify } from 'node:crypto';
import { isObject, type JsonObject, TYP } from '../protocol/claims.js';
import { decodeStrictly, parseJsonObject } from '../protocol/encoding.js';
import { VerificationError } from './error.js';
import type { Expected } from './types.js';

const ALGORITHMS = new Map<unknown, { curve: string; hash: string; bytes: number }>([
  ['ES256', { curve: 'prime256v1', hash: 'sha256', bytes: 64 }],
  ['ES384', { curve: 'secp384r1', hash: 'sha384', bytes: 96 }],
  ['ES512', { curve: 'secp521r1', hash: 'sha512', bytes: 132 }],
]);
export const COMPACT_FORM = /^[\w-]+\.[\w-]+\.[\w-]+$/;

export const MAX_STATUS_LIST_TOKEN_BYTES = 4 * 1024 * 1024;

const KINDS = {
  WIA: { name: 'the WIA', typ: TYP.wia, maxLength: 32 * 1024 },
  POP: { name: 'the proof', typ: TYP.wiaPop, maxLength: 8 * 1024 },
  KA: { name: 'the key attestation', typ: TYP.keyAttestation, maxLength: 128 * 1024 },
  PROOF: { name: 'the key proof', typ: 'openid4vci-proof+jwt', maxLength: 192 * 1024 },
  STATUS_LIST: { name: 'the status list', typ: TYP.statusList, maxLength: MAX_STATUS_LIST_TOKEN_BYTES },
} as const;

export type Kind = keyof typeof KINDS;

/** A JWT of the right form, whose claims mean nothing until its signature is checked. */
export interface Jwt<K extends Kind = Kind> {
  kind: K;
  name: string;
  text: string;
  header: JsonObject;
  claims: JsonObject;
}

export interface Timing {
  now(): number;
  tolerance: number;
}

export function malformed(kind: Kind, fault: string, cause?: unknown): VerificationError {
  return new VerificationError(`${kind}_MALFORMED`, `${KINDS[kind].name} ${fault}`, { cause });
}

/** Some frameworks give every header as a list. */
export function soleValue(header: unknown): unknown {
  return Array.isArray(header) && header.length === 1 ? header[0] : header;
}

export function parseJwt<K extends Kind>(kind: K, text: unknown): Jwt<K> {
  const { name, typ, maxLength } = KINDS[kind];
  if (typeof text !== 'string' || text === '') throw malformed(kind, 'is missing, or was sent more than once');
  if (text.length > maxLength) throw malformed(kind, `is longer than ${maxLength} characters`);
  if (!COMPACT_FORM.test(text)) throw malformed(kind, 'is not one signed JWT in compact form');

  const [header, claims] = text.split('.', 2).map((part) => decode(kind, part)) as [JsonObject, JsonObject];
  if (mediaType(header.typ) !== typ) throw malformed(kind, `needs the typ ${typ}`);
  if (!ALGORITHMS.has(header.alg)) throw malformed(kind, `needs an alg of ${[...ALGORITHMS.keys()].join(', ')}`);
  if (header.crit !== undefined) throw malformed(kind, 'has a crit header, and no extension is understood');
  return { kind, name, text, header, claims };
}

function decode(kind: Kind, part: string): JsonObject {
  const value = parseJsonObject(Buffer.from(part, 'base64url'));
  if (typeof value === 'string') throw malformed(kind, `has a header or claims part that ${value}`);
  return value;
}

/** RFC 7515 lets `typ` be spelled in any case, with or without "application/". */
function mediaType(typ: unknown): string | undefined {
  return typeof typ === 'string' ? typ.toLowerCase().replace(/^application\//, '') : undefined;
}

/** On node:crypto, at half of jose's cost. A key whose curve is not that of `alg` signs nothing. */
export function checkSignature({ kind, name, text, header }: Jwt, key: KeyObject): void {
  const { curve, hash, bytes } = ALGORITHMS.get(header.alg) ?? {};
  const end = text.lastIndexOf('.');
  const [input, signature] = [
    Buffer.from(text.slice(0, end), 'latin1'),
    decodeStrictly(text.slice(end + 1), 'base64url'),
  ];
  const fits = signature && signature.length === bytes && key.asymmetricKeyDetails?.namedCurve === curve;
  if (!fits || !verify(hash, input, { key, dsaEncoding: 'ieee-p1363' }, signature)) {
    throw new VerificationError(`${kind}_SIGNATURE_INVALID`, `the signature of ${name} is wrong`);
  }
}

export function member(value: unknown, name: string): unknown {
  return isObject(value) ? value[name] : undefined;
}

export function isFiniteNumber(value: unknown): value is number {
  return Number.isFinite(value);
}

export function timeClaim(jwt: Jwt, name: string): number {
  const value = jwt.claims[name];
  if (!isFiniteNumber(value)) throw malformed(jwt.kind, `needs a number as ${name}`);
  return value;
}

export function optionalTimeClaim(jwt: Jwt, name: string): number | undefined {
  return jwt.claims[name] === undefined ? undefined : timeClaim(jwt, name);
}

export function textClaim(jwt: Jwt, name: string): string {
  const value = jwt.claims[name];
  if (typeof value !== 'string' || value === '') throw malformed(jwt.kind, `needs a text as ${name}`);
  return value;
}

/** Holds `iat`, `nbf` and `exp` against the clock, as far as they are present. */
export function checkTimes(jwt: Jwt, clock: Timing): void {
  for (const name of ['iat', 'nbf']) {
    const start = optionalTimeClaim(jwt, name);
    if (start !== undefined && start > clock.now() + clock.tolerance) {
      throw new VerificationError(`${jwt.kind}_NOT_YET_VALID`, `the ${name} of ${jwt.name} is in the future`);
    }
  }
  const exp = optionalTimeClaim(jwt, 'exp');
  if (exp !== undefined && isPast(exp, clock)) {
    throw new VerificationError(`${jwt.kind}_EXPIRED`, `${jwt.name} has expired`);
  }
}

/** An attestation needs no `aud`, but RFC 7519 (4.1.3) keeps one that has it from everyone else. */
export function checkAnyAudience({ kind, name, claims: { aud } }: Jwt<'WIA' | 'KA'>, audience: string): void {
  if (aud !== undefined && ![aud].flat().includes(audience)) {
    throw new VerificationError(`${kind}_AUDIENCE_MISMATCH`, `${name} has an aud that does not name ${audience}`);
  }
}

/** A proof that named several servers could be replayed by one of them at another. */
export function checkSoleAudience({ kind, name, claims: { aud } }: Jwt<'POP' | 'PROOF'>, audience: string): void {
  if (soleValue(aud) !== audience) {
    throw new VerificationError(`${kind}_AUDIENCE_MISMATCH`, `${name}'s aud must be ${audience} and nothing else`);
  }
}

export async function isExpected(sent: unknown, expected: Expected): Promise<boolean> {
  if (typeof sent !== 'string') return false;
  return (typeof expected === 'function' ? await expected(sent) : sent === expected) === true;
}

export function isPast(time: number, clock: Timing): boolean {
  return time + clock.tolerance <= clock.now();
}
