// Bytes and text, on what every JavaScript runtime has.
import { isObject, type JsonObject, type PublicJwk } from '../protocol/claims.js';

/** The DER of a P-256 SubjectPublicKeyInfo, up to its point. */
const SPKI_PREFIX = 'MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgA';

export function utf8(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(text);
}

export function base64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}

export function base64url(bytes: Uint8Array): string {
  return base64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

function fromBase64url(text: string): Uint8Array {
  return Uint8Array.from(atob(text.replaceAll('-', '+').replaceAll('_', '/')), (char) => char.charCodeAt(0));
}

export async function sha256(text: string): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest('SHA-256', utf8(text)));
}

export function uncompressedPoint({ x, y }: PublicJwk): Uint8Array {
  return Uint8Array.of(4, ...fromBase64url(x), ...fromBase64url(y));
}

export function spki(jwk: PublicJwk): Uint8Array {
  return Uint8Array.of(...fromBase64url(SPKI_PREFIX), ...uncompressedPoint(jwk));
}

export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Unchecked: the wallet reads its own tokens only to manage them. Empty when `jwt` is none. */
export function claimsOf(jwt: string): JsonObject {
  try {
    return parseObject(new TextDecoder().decode(fromBase64url(jwt.split('.')[1] ?? ''))) ?? {};
  } catch {
    return {};
  }
}
