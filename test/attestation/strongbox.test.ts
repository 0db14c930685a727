import { expect, test } from 'vitest';
import { KEY_DESCRIPTION } from '../../src/attestation/android/key-description.js';
import { verifyAndroidAttestation } from '../../src/attestation/index.js';
import { keyDescription } from '../../src/simulator/android-chain.js';
import { SOUND_ANDROID } from '../../src/simulator/android-device.js';
import { authority, certify, extension } from '../../src/simulator/certificate.js';
import { Key } from '../../src/simulator/key.js';

const factory = (title) => [['serialNumber', 'abc'], ...(title ? [['title', title]] : [])];
const remote = (O, CN = 'abc') => [
  ['O', O],
  ['CN', CN],
];
const DROID = [remote('Google LLC', 'Droid CA2'), remote('Google LLC', 'Droid CA3')];

test.each([
  ['a factory key in StrongBox', [factory('StrongBox'), factory('StrongBox')], true],
  ['a remote key in StrongBox', [...DROID, remote('StrongBox')], true],
  ['a key without a title', [factory(), factory()], false],
  ["a key under a TEE's authority", [factory('TEE'), factory('StrongBox')], false],
  ['a certificate that a remote TEE key signed', [...DROID, remote('TEE'), remote('StrongBox')], false],
  ['a certificate that an untitled factory key signed', [factory(), factory(), factory('StrongBox')], false],
])('hasStrongBoxChain for %s', (_name, names, expected) => {
  const root = authority('root', [['CN', 'Root']]);
  const signer = names.reduce((issuer, name, i) => authority(`ca ${i}`, name, issuer), root);
  const challenge = Uint8Array.of(1);
  const extensions = [extension(KEY_DESCRIPTION, keyDescription(SOUND_ANDROID, challenge, new Date()))];
  const leaf = certify({ key: new Key(), name: [['CN', 'Leaf']] }, signer, { extensions });
  expect(verifyAndroidAttestation([leaf, ...signer.chain], { challenge, roots: [root.key.spki] })).toMatchObject({
    ok: true,
    facts: { hasStrongBoxChain: expected },
  });
});
