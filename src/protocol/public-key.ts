import { hash, KeyObject, verify } from 'node:crypto';
import { isObject, type PublicJwk } from './claims.js';
import { type Code, Refusal } from './codes.js';
import { decodeStrictly } from './encoding.js';

const P = 0xffffffff00000001000000000000000000000000ffffffffffffffffffffffffn;
const B = 0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604bn;

/** What stands before x and y in the SPKI of an uncompressed P-256 point. */
const SPKI_PREFIX = Buffer.from('3059301306072a8648ce3d020106082a8648ce3d03010703420004', 'hex');

function coordinateOf(value: unknown): bigint | undefined {
  const bytes = decodeStrictly(value, 'base64url');
  return bytes?.length === 32 ? BigInt(`0x${bytes.toString('hex')}`) : undefined;
}

/** OpenSSL checks this again when it imports the key. */
const isOnCurve = (x: bigint, y: bigint): boolean => x < P && y < P && (x * x * x - 3n * x + B - y * y) % P === 0n;

/** A point on P-256, in one spelling and with no further members. */
export function importJwk(value: unknown, name: string, code: Code): PublicJwk {
  if (!isObject(value) || value.kty !== 'EC' || value.crv !== 'P-256') {
    throw new Refusal(code, `${name} must be a JWK with kty "EC" and crv "P-256"`);
  }
  if ('d' in value) throw new Refusal(code, `${name} holds the private member "d"; discard that key`);
  const [x, y] = [coordinateOf(value.x), coordinateOf(value.y)];
  if (x === undefined || y === undefined) {
    throw new Refusal(code, `x and y of ${name} must be 32 bytes each, in base64url without padding`);
  }
  if (!isOnCurve(x, y)) throw new Refusal(code, `${name} is not a point on P-256`);
  return { kty: 'EC', crv: 'P-256', x: value.x as string, y: value.y as string };
}

/** Wallets' keys are passed around as JWKs. */
export function importSpki(der: Uint8Array | undefined, name: string, code: Code): PublicJwk {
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

/** The point with the same x. Its private key follows from this one's. */
export function negativeOf(jwk: PublicJwk): PublicJwk {
  const y = (P - (coordinateOf(jwk.y) as bigint)).toString(16).padStart(64, '0');
  return { ...jwk, y: Buffer.from(y, 'hex').toString('base64url') };
}

/** RFC 7638. */
export function thumbprintOf({ x, y }: PublicJwk): string {
  return hash('sha256', `{"crv":"P-256","kty":"EC","x":"${x}","y":"${y}"}`, 'base64url');
}

/** By a tenth, and that key is freed at once. With OpenSSL 3.0 it is slower by half. */
const READS_SPKI_FASTER = !/^3\.[0-4]\./.test(process.versions.openssl);

export type VerifyingKey = KeyObject | PublicJwk;

/** ECDSA with SHA-256. A wallet's key is imported only here: one that outlives a wait for the database is costly to collect. */
export function isSignedBy(
  key: VerifyingKey,
  data: Buffer,
  signature: Buffer,
  dsaEncoding: 'der' | 'ieee-p1363',
): boolean {
  if (key instanceof KeyObject) return verify('sha256', data, { key, dsaEncoding }, signature);
  if (READS_SPKI_FASTER)
    return verify('sha256', data, { key: spkiOf(key), format: 'der', type: 'spki', dsaEncoding }, signature);
  return verify('sha256', data, { key, format: 'jwk', dsaEncoding }, signature);
}

export function isP256(key: KeyObject): boolean {
  return key.asymmetricKeyDetails?.namedCurve === 'prime256v1';
}

export function isSameKey(jwk: PublicJwk, other: unknown): boolean {
  return isObject(other) && (['kty', 'crv', 'x', 'y'] as const).every((member) => other[member] === jwk[member]);
}
