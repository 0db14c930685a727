// Whose evidence counts: roots, Play Integrity, and the attestation of WIA keys.
import { createPublicKey } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { freePort } from '../../src/cli/sandbox.js';
import { SIMULATOR_ANDROID_ROOT, SIMULATOR_APP, SIMULATOR_APPLE_ROOT } from '../../src/simulator/index.js';
import { tempDir } from '../support/cli.js';
import { hashOf, newKey, newKeys } from '../support/jws.js';
import { newPhone, phoneWithWallet, registeredPhone } from '../support/phone.js';
import { dateOf, productionValues, written } from '../support/pki.js';
import { googlePlay } from '../support/play-integrity.js';
import { expectRefusal, launch, ownServer, START, useServer } from '../support/server.js';
import { registeredWallet } from '../support/wallet.js';

const VIOLATION = 'SECURITY_VIOLATION';
const dir = tempDir();
const APP = { package: SIMULATOR_APP.packageName, signer_digests: [SIMULATOR_APP.signerDigest] };

describe('production', () => {
  test("refuses simulated phones, even with their app on the operator's list", async () => {
    const android = { apps: [APP], revocation_list: { file: written(dir, 'status.json', { entries: {} }) } };
    const server = await ownServer({
      ...productionValues(dir),
      mdvm: { android, ios: { apps: [SIMULATOR_APP.appId] } },
    });
    for (const os of ['android', 'ios']) expectRefusal(await newPhone(server, os).register(), VIOLATION, 'root');
  });

  test.each([
    ['android', SIMULATOR_ANDROID_ROOT],
    ['android', SIMULATOR_APPLE_ROOT],
    ['ios', SIMULATOR_APPLE_ROOT],
  ])("does not start with a root of the simulator among %s's", async (os, root) => {
    const pem = (key) => key.export({ type: 'spki', format: 'pem' });
    const roots =
      pem(newKey().publicKey) + pem(createPublicKey({ key: Buffer.from(root), format: 'der', type: 'spki' }));
    await expect(
      launch({ ...productionValues(dir), mdvm: { [os]: { extra_roots: [written(dir, 'roots.pem', roots)] } } }),
    ).rejects.toThrow('simulator');
  });
});

describe('Play Integrity', () => {
  const google = googlePlay();
  const play_integrity = {
    decryption_key: google.decryptionKey.toString('base64'),
    verification_key: google.verificationKey.toString('base64'),
  };
  const OTHER_SIGNER = 'cd'.repeat(32);
  const apps = [APP, { package: 'org.example.other', signer_digests: [OTHER_SIGNER] }];
  const server = useServer({ mdvm: { android: { play_integrity, apps } } });

  async function withToken(phone, changes = {}, nonceOf = hashOf) {
    const challenge = await phone.challenge();
    return {
      challenge,
      body: {
        pap_playintegrity_attestation: await google.token(nonceOf(challenge), { at: dateOf(START), ...changes }),
      },
    };
  }

  test('is not asked for unless it is configured', async () => {
    const phone = newPhone(await ownServer(), 'android');
    for (const token of ['garbage', null, undefined])
      expect((await phone.register({ body: { pap_playintegrity_attestation: token } })).outcome).toBe(200);
  });

  test('is then needed at registration and at renewal, on Android alone', async () => {
    const phone = newPhone(server, 'android');
    expectRefusal(await phone.register(), VIOLATION, 'Play Integrity token is required');
    expect((await phone.register(await withToken(phone))).outcome).toBe(200);
    expectRefusal(await phone.renew(), VIOLATION, 'Play Integrity');
    expect((await phone.renew(await withToken(phone))).outcome).toBe(200);
    expect((await newPhone(server, 'ios').register()).outcome).toBe(200);
  });

  test.each([
    ['another challenge', {}, () => hashOf('other')],
    ['an old verdict', { at: dateOf(START - 601) }],
    ['a weak device verdict', { deviceIntegrity: { deviceRecognitionVerdict: ['MEETS_BASIC_INTEGRITY'] } }],
    [
      'another listed package',
      {
        appIntegrity: { packageName: 'org.example.other' },
        requestDetails: { requestPackageName: 'org.example.other' },
      },
    ],
    [
      "another package's signer",
      { appIntegrity: { certificateSha256Digest: [Buffer.from(OTHER_SIGNER, 'hex').toString('base64url')] } },
    ],
  ])('refuses %s', async (_name, changes, nonceOf = hashOf) => {
    const phone = newPhone(server, 'android');
    expectRefusal(await phone.register(await withToken(phone, changes, nonceOf)), VIOLATION);
  });

  test('with a bad verification key stops the start', async () => {
    await expect(
      launch({ mdvm: { android: { play_integrity: { ...play_integrity, verification_key: 'AAAA' } } } }),
    ).rejects.toThrow('verification_key');
  });
});

describe.each(['optional', 'required'])('with key attestation %s', (key_attestation) => {
  const FAILURE = 'KEY_ATTESTATION_FAILURE';
  const server = useServer({ wia: { key_attestation } });

  async function issueAttested(phone, { source = phone, evidenceFor = undefined, edit = (chains) => chains } = {}) {
    const wb_auth_challenge = await phone.wallet.challenge();
    const attested = [await phone.attest(wb_auth_challenge), await source.attest(evidenceFor ?? wb_auth_challenge)];
    const wi_wia_key_attestation = edit(attested.map(({ chain }) => chain));
    return phone.wallet.issue(
      attested.map(({ key }) => key),
      { wb_auth_challenge },
      { wi_wia_key_attestation },
    );
  }

  test('good chains pass, and each chain that is sent is checked', async () => {
    const phone = await phoneWithWallet(server, 'android');
    expect((await issueAttested(phone)).body.wb_wia).toHaveLength(2);
    expectRefusal(await issueAttested(phone, { evidenceFor: 'other' }), FAILURE, '[1]');
    expectRefusal(await issueAttested(phone, { edit: (chains) => chains.reverse() }), FAILURE, 'another key');
    expectRefusal(await issueAttested(phone, { edit: ([first]) => [first] }), FAILURE, '1 chains for 2 keys');
    expectRefusal(await issueAttested(phone, { edit: ([first]) => [first, ['?']] }), FAILURE, 'base64');
    expectRefusal(
      await issueAttested(phone, { source: newPhone(server, 'android', { profile: 'unlocked' }) }),
      FAILURE,
      'bootloader',
    );
    await server.operator.add({ classes: [], leakedKeys: ['1ea4ed'] }, 'published');
    expectRefusal(
      await issueAttested(phone, { source: newPhone(server, 'android', { intermediateSerial: '1ea4ed' }) }),
      FAILURE,
      'leaked',
    );
  });

  test('who may leave the chains out', async () => {
    const expected = key_attestation === 'required' ? FAILURE : 200;
    expect((await (await phoneWithWallet(server, 'android')).wallet.issue()).outcome).toBe(expected);
    expect((await (await registeredWallet(server)).issue()).outcome).toBe(expected);
    const { wallet } = await phoneWithWallet(server, 'ios');
    expect((await wallet.issue()).outcome).toBe(200);
    expectRefusal(await wallet.issue(newKeys(1), {}, { wi_wia_key_attestation: [] }), FAILURE);
  });
});

test("a chain that cannot be judged for want of Google's list gets 503, not 403", async () => {
  const server = await ownServer({
    mdvm: { android: { revocation_list: { url: `http://127.0.0.1:${await freePort()}/status` } } },
  });
  const wallet = await registeredWallet(server);
  const wb_auth_challenge = await wallet.challenge();
  const { chain, key } = await newPhone(server, 'android').attest(wb_auth_challenge);
  expectRefusal(
    await wallet.issue([key], { wb_auth_challenge }, { wi_wia_key_attestation: [chain] }),
    'MDVM_UNAVAILABLE',
  );
  await registeredPhone(server, 'ios');
});
