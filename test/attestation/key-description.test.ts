import { expect, test } from 'vitest';
import { parseKeyDescription } from '../../src/attestation/android/key-description.js';
import { verifyAndroidAttestation } from '../../src/attestation/index.js';
import { certify } from '../../src/simulator/certificate.js';
import * as der from '../../src/simulator/der.js';
import { androidChain, attested, CHALLENGE, description, hex, party, ROOTS, refusal } from './pki.js';

const parse = (parts) => parseKeyDescription(description(parts));
const hardware = (tags) => parse({ hardware: der.tagged(tags) }).hardwareEnforced;
const rootOfTrust = (locked, state) =>
  der.sequence(der.octets(hex('0aff')), der.boolean(locked), der.enumerated(state));
const app = (name, ...digests) =>
  der.octets(
    der.sequence(der.set(der.sequence(der.octets(name), der.integer(7))), der.set(...digests.map(der.octets))),
  );
const verify = (chain) => verifyAndroidAttestation(chain, { challenge: CHALLENGE, roots: ROOTS });

test('reads each tag that it knows, and none that identifies a phone', () => {
  const strings = [710, 711, 712, 713, 714, 715, 716, 717, 723].map((tag) => [tag, der.octets(`id ${tag}`)]);
  const numbers = [705, 706, 718, 719, 9999].map((tag) => [tag, der.integer(tag)]);
  const others = { 1: der.set(...[2, 7, 99].map(der.integer)), 702: der.integer(2), 704: rootOfTrust(true, 1) };
  expect(hardware({ ...Object.fromEntries([...strings, ...numbers]), ...others })).toEqual({
    purposes: ['SIGN', 'ATTEST_KEY', 'UNKNOWN'],
    origin: 'IMPORTED',
    rootOfTrust: { deviceLocked: true, verifiedBootState: 'SELF_SIGNED', verifiedBootKey: '0aff' },
    osVersion: 705,
    osPatchLevel: 706,
    attestationIdBrand: 'id 710',
    attestationIdDevice: 'id 711',
    attestationIdProduct: 'id 712',
    attestationIdManufacturer: 'id 716',
    attestationIdModel: 'id 717',
    vendorPatchLevel: 718,
    bootPatchLevel: 719,
  });
});

test('keeps the two lists and the two levels apart', () => {
  const software = der.tagged({ 704: rootOfTrust(true, 0) });
  const facts = parse({ software, levels: [0, 2] });
  expect(facts.hardwareEnforced).toEqual({});
  expect(facts.softwareEnforced.rootOfTrust.verifiedBootState).toBe('VERIFIED');
  expect([facts.attestationSecurityLevel, facts.keyMintSecurityLevel]).toEqual(['SOFTWARE', 'STRONG_BOX']);
});

test('names values by their numbers in the schema', () => {
  const origins = [0, 1, 3, 4].map((value) => hardware({ 702: der.integer(value) }).origin);
  expect(origins).toEqual(['GENERATED', 'DERIVED', 'RESERVED', 'SECURELY_IMPORTED']);
  const states = [2, 3].map((value) => hardware({ 704: rootOfTrust(false, value) }).rootOfTrust.verifiedBootState);
  expect(states).toEqual(['UNVERIFIED', 'FAILED']);
});

test('finds the app in either list, the hardware one first, or finds none', () => {
  const software = der.tagged({ 709: app('soft', hex('ab'), hex('cd')) });
  expect(parse({ software })).toMatchObject({ packages: [{ name: 'soft', version: 7 }], signerDigests: ['ab', 'cd'] });
  expect(parse({ software, hardware: der.tagged({ 709: app('hard') }) })).toMatchObject({
    packages: [{ name: 'hard', version: 7 }],
    signerDigests: [],
  });
  for (const tags of [{}, { 709: der.octets('') }]) {
    expect(parse({ software: der.tagged(tags) })).toMatchObject({ packages: [], signerDigests: [] });
  }
});

test.each([
  ['it has an unknown security level', { levels: [3, 1] }],
  ['it has an unknown security level', { levels: [1, 3] }],
  ['it has an unknown key origin', { hardware: der.tagged({ 702: der.integer(5) }) }],
  ['it has an unknown boot state', { hardware: der.tagged({ 704: rootOfTrust(true, 4) }) }],
  [
    'tag 705 appears twice',
    { hardware: der.sequence(...[1, 2].map((value) => der.explicit(705, der.integer(value)))) },
  ],
  ['expected SEQUENCE', { hardware: Buffer.alloc(0) }],
])('a chain is refused when %s', (reason, parts) => {
  const { chain } = androidChain({ leaf: attested(description(parts)) });
  expect(verify(chain)).toEqual(refusal(`the attestation extension is malformed: ${reason}`));
});

test.each([
  ['2.16.840.1.101.3.4.3.17', 'ML-DSA'],
  ['2.16.840.1.101.3.4.3.18', 'ML-DSA'],
  ['2.16.840.1.101.3.4.3.19', 'ML-DSA'],
  ['1.3.101.112', 'OTHER'],
])('a leaf key of algorithm %s is %s, and is never imported', (id, keyAlgorithm) => {
  const { chain, parties } = androidChain();
  const key = { spki: der.sequence(der.sequence(der.oid(id)), der.bits(hex('00'))) };
  const leaf = certify(party(undefined, key), parties.signer, { ...attested(), serial: '1' });
  expect(verify(chain.with(0, leaf))).toMatchObject({ ok: true, facts: { keyAlgorithm } });
});
