// Bytes and text without a single global of the Web or Node: React Native's Hermes lacks most of them.
import { sha256 as hash } from '@noble/hashes/sha2.js';
import { base64 as padded, utf8 as text, base64urlnopad as urlSafe } from '@scure/base';
import { isObject, type JsonObject, type PublicJwk } from '../protocol/claims.js';

/** The DER of a P-256 SubjectPublicKeyInfo, up to its point. */
const SPKI_PREFIX = 'MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgA';

/**
 * Not @scure/base's. That tests for `''.isWellFormed`, which Metro's release build answers for the Node that it runs
 * on, so that it throws on a Hermes without the method.
 */
export function utf8(value: string): Uint8Array {
  const wellFormed = value.replace(/[\ud800-\udfff]/gu, '\ufffd');
  const bytes = encodeURIComponent(wellFormed).replace(/%(..)/g, (_, hex) => String.fromCharCode(Number(`0x${hex}`)));
  return new Uint8Array(bytes.length).map((_, index) => bytes.charCodeAt(index));
}

/** Copies, since a platform may answer bytes from another realm. */
export function base64(bytes: Uint8Array): string {
  return padded.encode(Uint8Array.from(bytes));
}

export function base64url(bytes: Uint8Array): string {
  return urlSafe.encode(Uint8Array.from(bytes));
}

/** Key stores may pad a coordinate, or use the standard alphabet. */
function fromBase64url(value: string): Uint8Array {
  return urlSafe.decode(value.replace(/=+$/, '').replace(/\+/g, '-').replace(/\//g, '_'));
}

export function sha256(value: string): Uint8Array {
  return hash(utf8(value));
}

export function uncompressedPoint({ x, y }: PublicJwk): Uint8Array {
  return Uint8Array.of(4, ...fromBase64url(x), ...fromBase64url(y));
}

export function spki(jwk: PublicJwk): Uint8Array {
  return Uint8Array.of(...fromBase64url(SPKI_PREFIX), ...uncompressedPoint(jwk));
}

/** Adds the RFC 7638 thumbprint, the one `kid` that the backend keeps. Any other member is left out. */
export function withKid({ kty, crv, x, y }: PublicJwk): PublicJwk & { kid: string } {
  return { kty, crv, x, y, kid: base64url(sha256(JSON.stringify({ crv, kty, x, y }))) };
}

export function isSameKey(one: unknown, other: unknown): boolean {
  return isObject(one) && isObject(other) && typeof one.x === 'string' && one.x === other.x && one.y === other.y;
}

export function parseObject(json: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(json);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Unchecked: the wallet reads its own tokens only to manage them. Empty when `jwt` is none. */
export function claimsOf(jwt: string): JsonObject {
  try {
    return parseObject(text.encode(fromBase64url(jwt.split('.')[1] ?? ''))) ?? {};
  } catch (error) {
    // A runtime that lacks something is no fault of the token.
    if (error instanceof ReferenceError) throw error;
    return {};
  }
}

/** A WIA's `cnf.jwk`. */
export function keyOf(wia: string): JsonObject | undefined {
  const { cnf } = claimsOf(wia);
  return isObject(cnf) && isObject(cnf.jwk) ? cnf.jwk : undefined;
}
