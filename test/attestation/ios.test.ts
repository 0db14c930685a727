import { encode } from 'cborg';
import { describe, expect, test } from 'vitest';
import { verifyAppAssertion, verifyAppAttestation } from '../../src/attestation/index.js';
import { sha256 } from '../../src/protocol/encoding.js';
import { certify, extension } from '../../src/simulator/certificate.js';
import * as der from '../../src/simulator/der.js';
import { Key } from '../../src/simulator/key.js';
import {
  AFTER,
  APP_ID,
  AT,
  appAttestation,
  authenticatorData,
  BEFORE,
  CHALLENGE,
  hex,
  party,
  ROOT,
  ROOTS,
  refusal,
} from './pki.js';

const key = new Key();
const keyId = new Uint8Array(sha256(key.point));

describe('an attestation', () => {
  const verify = (object, options = {}) =>
    verifyAppAttestation(object, {
      appIds: ['OTHER.app', APP_ID],
      clientDataHash: CHALLENGE,
      at: AT,
      roots: ROOTS,
      ...options,
    });
  const constraints = (...members) => ({ extensions: [extension('2.5.29.19', der.sequence(...members))] });
  const describing = (value) => ({ extensions: [extension('1.2.840.113635.100.8.7', value)] });
  const credential = Buffer.concat([Buffer.from('appattest\0\0\0\0\0\0\0\0\x20'), keyId]);

  test('gives the facts of the key', () => {
    const facts = { appId: APP_ID, keyId, publicKey: key.spki, environment: 'production' };
    expect(verify(appAttestation({ key }))).toStrictEqual({ ok: true, facts });
    expect(verify(appAttestation({ key }), { keyId, at: undefined }).ok).toBe(true);
  });

  test.each(['appattestdevelop', 'appattestsandbox'])('with %s is for development only', (aaguid) => {
    const object = appAttestation({ aaguid });
    expect(verify(object, { environment: 'development' }).facts.environment).toBe('development');
    expect(verify(object)).toEqual(refusal('environment is development, not production'));
  });

  test.each([
    ['trusted root', { roots: undefined }],
    ['nonce does not match', { clientDataHash: sha256('other') }],
    ['key id is not', { keyId: sha256('other') }],
    ['key id is not', { keyId: new Uint8Array() }],
    ['another team id or bundle id', { appIds: ['OTHER.app'] }],
    ['another team id or bundle id', { appIds: [] }],
    ['environment is production, not development', { environment: 'development' }],
    ['no clientDataHash', { clientDataHash: undefined }],
    ['no clientDataHash', { clientDataHash: new Uint8Array() }],
    ['the input cannot be read', { appIds: undefined }],
  ])('is refused for what the caller expects: %s', (reason, options) => {
    expect(verify(appAttestation(), options)).toEqual(refusal(reason));
  });

  test.each([
    ['fmt is not apple-appattest', { edit: (object) => Object.assign(object, { fmt: 'packed' }) }],
    ['it has no x5c', { edit: (object) => Object.assign(object, { attStmt: {} }) }],
    ['it has no x5c', { edit: (object) => Object.assign(object, { attStmt: 1 }) }],
    ['authData is not a byte string', { edit: (object) => Object.assign(object, { authData: 'text' }) }],
    ['authenticator data is cut off', { authData: Buffer.alloc(36) }],
    ['holds no credential', { authData: Buffer.alloc(54) }],
    ['environment is unknown', { authData: Buffer.concat([authenticatorData(), Buffer.alloc(18)]) }],
    ['no intermediate', { edit: ({ attStmt }) => attStmt.x5c.pop() }],
    ['more than 10 certificates', { edit: ({ attStmt }) => attStmt.x5c.push(...Array(9).fill(attStmt.x5c[1])) }],
    ['larger than 16 KiB', { edit: ({ attStmt }) => attStmt.x5c.push(Buffer.alloc(16_385)) }],
    ['certificate 1 is malformed', { edit: ({ attStmt }) => attStmt.x5c.splice(1, 1, hex('00')) }],
    ['certificate 0 is not signed', { edit: ({ attStmt }) => attStmt.x5c.splice(1, 1, certify(party(), ROOT)) }],
    ['not a CA', { ca: { extensions: [] } }],
    ['not a CA', { ca: constraints() }],
    ['not a CA', { ca: constraints(der.boolean(false)) }],
    ['certificate 0 has expired', { credential: { notAfter: BEFORE } }],
    ['certificate 0 is not yet valid', { credential: { notBefore: AFTER } }],
    ['certificate 1 has expired', { ca: { notAfter: BEFORE } }],
    ['has no nonce', { credential: { extensions: [] } }],
    ['nonce extension is malformed', { nonce: der.nothing() }],
    ['nonce does not match', { edit: ({ authData }) => authData.fill(0, 32, 33) }],
    ['not from an iPhone or iPad', describing(der.tagged({ 1026: der.octets('macosx') }))],
    ['not a P-256 key', { key: { point: key.point, spki: key.spki.with(22, 8) } }],
    ['counter of a new key', { key, authData: Buffer.concat([authenticatorData({ counter: 1 }), credential]) }],
    ['environment is unknown', { aaguid: 'appattest0000000' }],
    ['credential id is not', { credentialId: sha256('other') }],
  ])('is refused for what it holds: %s', (reason, parts) => {
    expect(verify(appAttestation(parts))).toEqual(refusal(reason));
  });

  test('is refused when a credential key has signed another certificate', () => {
    const [ca, real] = [party(), party()];
    const x5c = [certify(party(), real), certify(real, ca, constraints()), certify(ca, ROOT)];
    const object = appAttestation({ edit: ({ attStmt }) => Object.assign(attStmt, { x5c }) });
    expect(verify(object)).toEqual(refusal('not a CA'));
  });

  test.each([
    [der.tagged({ 1400: der.octets('17.12.1') }), '17.12.1'],
    [der.tagged({ 1400: der.octets('17 beta') }), undefined],
    [der.tagged({ 1400: der.octets('v17') }), undefined],
    [der.tagged({ 1026: der.octets('iphoneos'), 1400: der.octets('27.0') }), '27.0'],
    [der.nothing(), undefined],
  ])('passes whatever the OS version extension holds (%#)', (value, expected) => {
    expect(verify(appAttestation(describing(value))).facts.osVersion).toBe(expected);
  });

  test.each([
    [
      { apple_validation_category_01: hex('04 00 00 00'), apple_bundle_version_01: '2.1' },
      { validationCategory: 4, bundleVersion: '2.1' },
    ],
    [{ apple_validation_category_01: 'store' }, { isCategoryUnreadable: true }],
    [[], { isCategoryUnreadable: true }],
  ])('tells how the app was built where that can be read (%#)', (extensions, build) => {
    const authData = Buffer.concat([authenticatorData(), credential, encode(new Map([[1, 2]])), encode(extensions)]);
    const facts = { appId: APP_ID, keyId, publicKey: key.spki, environment: 'production', ...build };
    expect(verify(appAttestation({ key, authData }))).toStrictEqual({ ok: true, facts });
  });

  test.each([
    ['larger than 64 KiB', Buffer.alloc(65_537)],
    ['it has no fmt', encode(Buffer.alloc(65_533))],
    ['nested too deeply', Buffer.alloc(60_000, 0x81)],
    ['more than 64 items', encode(Array(64).fill(0))],
    ['it has no fmt', encode(Array(63).fill(0))],
  ])('meets the CBOR limits: %s', (reason, object) => expect(verify(object)).toEqual(refusal(reason)));

  test('is refused with a repeated key, an open-ended map or trailing bytes', () => {
    const members = appAttestation().subarray(1);
    const fmt = encode({ fmt: 'apple-appattest' }).subarray(1);
    for (const parts of [
      [hex('a4'), members, fmt],
      [hex('bf'), members, hex('ff')],
      [hex('a3'), members, hex('00')],
    ]) {
      expect(verify(Buffer.concat(parts))).toEqual({ ok: false, reason: 'the attestation object is malformed' });
    }
  });
});

describe('an assertion', () => {
  const assertion = (data = authenticatorData({ counter: 5 })) =>
    encode({ signature: key.sign(sha256(Buffer.concat([data, CHALLENGE]))), authenticatorData: data });
  const verify = (object, options = {}) =>
    verifyAppAssertion(object, {
      appId: APP_ID,
      publicKey: key.spki,
      clientDataHash: CHALLENGE,
      previousCounter: 4,
      ...options,
    });

  test('gives its counter, all 32 bits of it, whatever follows', () => {
    expect(verify(assertion())).toEqual({ ok: true, counter: 5 });
    const data = Buffer.concat([authenticatorData({ counter: 0xfffffffe }), encode({ extension: 1 })]);
    expect(verify(assertion(data))).toEqual({ ok: true, counter: 0xfffffffe, isCategoryUnreadable: true });
  });

  test.each([
    ['not signed by this key', { publicKey: new Key().spki }],
    ['not signed by this key', { clientDataHash: sha256('other') }],
    ['no clientDataHash', { clientDataHash: new Uint8Array() }],
    ['the public key is malformed', { publicKey: hex('00') }],
    ['another team id or bundle id', { appId: 'OTHER.app' }],
    ['counter has not advanced', { previousCounter: 5 }],
    ['counter has not advanced', { previousCounter: 6 }],
    ['counter has not advanced', { previousCounter: undefined }],
  ])('is refused: %s', (reason, options) => expect(verify(assertion(), options)).toEqual(refusal(reason)));

  test('is refused when malformed', () => {
    expect(verify(assertion(Buffer.alloc(36)))).toEqual(refusal('cut off'));
    expect(verify(encode({}))).toEqual(refusal('the assertion is malformed: it has no signature'));
  });
});
