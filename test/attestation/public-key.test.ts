import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { importPublicKey, p256Jwk, RSA_KEY } from '../../src/attestation/public-key.js';
import * as der from '../../src/simulator/der.js';
import { Key } from '../../src/simulator/key.js';

const spkiOf = (type, options = {}) =>
  generateKeyPairSync(type, options).publicKey.export({ format: 'der', type: 'spki' });

function rsa(bits, exponent) {
  const key = der.sequence(der.integer(2n ** BigInt(bits) - 1n), der.integer(exponent));
  return der.sequence(der.sequence(der.oid(RSA_KEY), der.nothing()), der.bits(key));
}

test.each(['prime256v1', 'secp384r1', 'secp521r1'])('imports a key on %s', (namedCurve) => {
  const spki = spkiOf('ec', { namedCurve });
  expect(importPublicKey(spki).export({ format: 'der', type: 'spki' })).toEqual(spki);
});

test.each([
  [2048, 3n],
  [8192, 2n ** 32n - 1n],
])('imports RSA with %i bits and exponent %s', (modulusLength, publicExponent) => {
  const key = importPublicKey(rsa(modulusLength, publicExponent));
  expect(key.asymmetricKeyDetails).toEqual({ modulusLength, publicExponent });
});

test.each([
  ['a short modulus', rsa(2040, 65537), 'modulus'],
  ['a long modulus', rsa(8200, 65537), 'modulus'],
  ['exponent 1', rsa(2048, 1), 'exponent'],
  ['a long exponent', rsa(2048, 2 ** 32 + 1), 'exponent'],
  ['another curve', spkiOf('ec', { namedCurve: 'secp256k1' }), 'NIST curves'],
  ['explicit curve parameters', spkiOf('ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }), 'expected OBJECT'],
  ['another algorithm', spkiOf('ed25519'), 'NIST curves'],
])('refuses %s', (_what, spki, reason) => expect(() => importPublicKey(spki)).toThrow(reason));

test('a JWK is made only from a whole P-256 key', () => {
  const { spki, jwk } = new Key();
  expect(p256Jwk(spki)).toEqual(jwk);
  expect(p256Jwk(spki.with(22, 8))).toBeUndefined();
  expect(p256Jwk(spki.subarray(0, -1))).toBeUndefined();
});
