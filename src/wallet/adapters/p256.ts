// The forms in which native modules give P-256 keys and signatures. All of it is public, so timing does not matter.
import { sha256 } from '@noble/hashes/sha2.js';
import { base64urlnopad, hex } from '@scure/base';
import type { PublicJwk } from '../../protocol/claims.js';

const P = 0xffffffff00000001000000000000000000000000ffffffffffffffffffffffffn;
const N = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const B = 0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604bn;

/** Projective: the point is (x/z, y/z). */
type Point = readonly [x: bigint, y: bigint, z: bigint];
const INFINITY: Point = [0n, 1n, 0n];
const G: Point = [
  0x6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296n,
  0x4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5n,
  1n,
];

const mod = (value: bigint): bigint => ((value % P) + P) % P;
const numberOf = (bytes: Uint8Array): bigint => BigInt(`0x0${hex.encode(bytes)}`);
const padded = (...values: bigint[]): Uint8Array =>
  hex.decode(values.map((value) => value.toString(16).padStart(64, '0')).join(''));
const isScalar = (value: bigint): boolean => value > 0n && value < N;

function power(base: bigint, exponent: bigint, modulus: bigint): bigint {
  let result = 1n;
  for (const bit of exponent.toString(2)) result = (result * result * (bit === '1' ? base : 1n)) % modulus;
  return result;
}

/** From the 33 bytes of a compressed point. */
export function decompress(point: Uint8Array): PublicJwk {
  const x = numberOf(point.subarray(1));
  const square = mod(x * x * x - 3n * x + B);
  const root = power(square, (P + 1n) / 4n, P);
  if (point.length !== 33 || (point[0] !== 2 && point[0] !== 3) || x >= P || mod(root * root) !== square) {
    throw new TypeError('the native module gave a key that is no compressed P-256 point');
  }
  const y = root % 2n === BigInt(point[0] - 2) ? root : P - root;
  return { kty: 'EC', crv: 'P-256', x: base64urlnopad.encode(padded(x)), y: base64urlnopad.encode(padded(y)) };
}

/** r||s from an ECDSA-Sig-Value, whose lengths all fit in one byte. */
export function fromDer(der: Uint8Array): Uint8Array {
  const sAt = 4 + (der[3] ?? 0);
  const [r, s] = [numberOf(der.subarray(4, sAt)), numberOf(der.subarray(sAt + 2))];
  const isSequence = der[0] === 0x30 && der[1] === der.length - 2;
  const hasIntegers = der[2] === 2 && der[sAt] === 2 && der[sAt + 1] === der.length - sAt - 2;
  if (!isSequence || !hasIntegers || !isScalar(r) || !isScalar(s)) {
    throw new TypeError('the native module gave a signature that is not ECDSA on P-256 in DER');
  }
  return padded(r, s);
}

function add([x1, y1, z1]: Point, [x2, y2, z2]: Point): Point {
  if (z1 === 0n) return [x2, y2, z2];
  if (z2 === 0n) return [x1, y1, z1];
  // The slope of the chord, or of the tangent, is rise/run.
  let [rise, run] = [mod(y2 * z1 - y1 * z2), mod(x2 * z1 - x1 * z2)];
  if (run === 0n && rise !== 0n) return INFINITY;
  if (run === 0n) [rise, run] = [mod(3n * (x1 * x1 - z1 * z1)), mod(2n * y1 * z1)];
  const [z, run2] = [mod(z1 * z2), mod(run * run)];
  const x = mod(rise * rise * z - run2 * (x1 * z2 + x2 * z1));
  return [mod(x * run), mod(rise * (x1 * z2 * run2 - x) - y1 * z2 * run2 * run), mod(run2 * run * z)];
}

function times(factor: bigint, point: Point): Point {
  let result = INFINITY;
  for (const bit of factor.toString(2)) result = add(add(result, result), bit === '1' ? point : INFINITY);
  return result;
}

function verifies(key: Point, hash: bigint, r: bigint, s: bigint): boolean {
  if (!isScalar(r) || !isScalar(s)) return false;
  const inverse = power(s, N - 2n, N);
  const [x, , z] = add(times((hash * inverse) % N, G), times((r * inverse) % N, key));
  return z !== 0n && mod(x * power(z, P - 2n, P)) % N === r;
}

/**
 * r||s from an r and an s that were joined without their leading zeros. Only the key can tell which of them is short.
 * Signing again is no way out: it prompts the person twice, and a deterministic signer repeats itself.
 */
export function fromUnpadded(signature: Uint8Array, data: Uint8Array, { x, y }: PublicJwk): Uint8Array {
  const key: Point = [numberOf(base64urlnopad.decode(x)), numberOf(base64urlnopad.decode(y)), 1n];
  const hash = numberOf(sha256(data));
  for (let split = Math.max(1, signature.length - 32); split <= 32; split++) {
    const [r, s] = [numberOf(signature.subarray(0, split)), numberOf(signature.subarray(split))];
    if (verifies(key, hash, r, s)) return padded(r, s);
  }
  throw new TypeError('the native module gave a signature that does not fit its key');
}
