import { createPublicKey, hash, type KeyObject } from 'node:crypto';
import { isObject, type PublicJwk } from './claims.js';
import { type Code, Refusal } from './codes.js';
import { decodeStrictly } from './encoding.js';

/** A point on P-256, imported once. `jwk` has one spelling and no further members. */
export interface PublicKey {
  jwk: PublicJwk;
  object: KeyObject;
}

/** What stands before x and y in the SPKI of an uncompressed P-256 point. */
const SPKI_PREFIX = Buffer.from('3059301306072a8648ce3d020106082a8648ce3d03010703420004', 'hex');

function isCoordinate(value: unknown): value is string {
  return decodeStrictly(value, 'base64url')?.length === 32;
}

export function importJwk(value: unknown, name: string, code: Code): PublicKey {
  if (!isObject(value) || value.kty !== 'EC' || value.crv !== 'P-256') {
    throw new Refusal(code, `${name} must be a JWK with kty "EC" and crv "P-256"`);
  }
  if ('d' in value) throw new Refusal(code, `${name} holds the private member "d"; discard that key`);
  if (!isCoordinate(value.x) || !isCoordinate(value.y)) {
    throw new Refusal(code, `x and y of ${name} must be 32 bytes each, in base64url without padding`);
  }
  const jwk: PublicJwk = { kty: 'EC', crv: 'P-256', x: value.x, y: value.y };
  try {
    return { jwk, object: createPublicKey({ key: jwk, format: 'jwk' }) };
  } catch {
    throw new Refusal(code, `${name} is not a point on P-256`);
  }
}

/** Goes by way of a JWK, which OpenSSL imports at half the cost. */
export function importSpki(der: Uint8Array | undefined, name: string, code: Code): PublicKey {
  if (der?.length !== SPKI_PREFIX.length + 64 || !SPKI_PREFIX.equals(der.subarray(0, -64))) {
    throw new Refusal(code, `${name} must be the SPKI of an uncompressed P-256 point, in padded base64`);
  }
  const [x, y] = [der.subarray(-64, -32), der.subarray(-32)].map((part) => Buffer.from(part).toString('base64url'));
  return importJwk({ kty: 'EC', crv: 'P-256', x, y }, name, code);
}

/** The 65-byte uncompressed form. */
export function pointOf({ x, y }: PublicJwk): Buffer {
  return Buffer.concat([Buffer.of(4), Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url')]);
}

export const spkiOf = (jwk: PublicJwk): Buffer => Buffer.concat([SPKI_PREFIX, pointOf(jwk).subarray(1)]);

/** RFC 7638. */
export function thumbprintOf({ x, y }: PublicJwk): string {
  return hash('sha256', `{"crv":"P-256","kty":"EC","x":"${x}","y":"${y}"}`, 'base64url');
}

export function isP256(key: KeyObject): boolean {
  return key.asymmetricKeyDetails?.namedCurve === 'prime256v1';
}

export function isSameKey(jwk: PublicJwk, other: unknown): boolean {
  return isObject(other) && Object.entries(jwk).every(([member, value]) => other[member] === value);
}
