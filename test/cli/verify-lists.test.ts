// `verify` with trusted lists and key attestations, against a running sandbox.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { lenientIssuer } from '../../src/cli/wallet-proofs.js';
import { cli, tempDir } from '../support/cli.js';
import { otherRoot } from '../verifier/provider.js';
import { ISSUER, registeredApp, useSandbox } from '../wallet/app.js';

const sandbox = useSandbox();
const cwd = tempDir();
const LISTED = '--trusted-list list.jws --list-signer anchor.pem';
const listUrl = () => `${sandbox.url}/sandbox/trusted-list.jws`;
const run = (args) => cli(['verify', ...args.split(' '), '--audience', ISSUER], { cwd });

beforeAll(async () => {
  const { wallet } = await registeredApp(sandbox);
  const request = { issuerMetadata: lenientIssuer(ISSUER, 2), credentialConfigurationId: 'credential', nonce: 'abc' };
  const proofsOf = async (proofType) => (await wallet.credentialProofs({ ...request, proofType })).proofs;
  const files = {
    'anchor.pem': sandbox.trustAnchor,
    'other.pem': otherRoot.pem,
    'list.jws': await (await fetch(listUrl())).text(),
    'headers.json': JSON.stringify(await wallet.headers({ issuer: ISSUER })),
    'request.json': JSON.stringify({ credential_configuration_id: 'credential', proofs: await proofsOf('jwt') }),
    'proofs.json': JSON.stringify(await proofsOf('attestation')),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
});

test("a list by its URL vouches for a wallet's WIA and its credential request", async () => {
  const answer = await run(
    `headers.json --proofs request.json --nonce abc --trusted-list ${listUrl()} --list-signer anchor.pem --json`,
  );
  const provider = `wallet-attester sandbox (${sandbox.url}, EU)`;
  expect(JSON.parse(answer.stdout)).toMatchObject({
    ok: true,
    clientStatus: { provider },
    keyAttestation: { keys: [{ kty: 'EC' }, { kty: 'EC' }], keyStatus: { provider } },
  });
});

test('a list in a file vouches for a key attestation alone', async () => {
  const stdout = expect.stringMatching(/^Accepted.*\n {2}keys +2\n.*provider wallet-attester sandbox/s);
  expect(await run(`proofs.json --nonce abc ${LISTED}`)).toEqual({ code: 0, stdout, stderr: '' });
});

test.each([
  [/TRUSTED_LIST_UNAVAILABLE.*seal is not trusted/, 'headers.json --trusted-list list.jws --list-signer other.pem'],
  [/STATUS_LIST_UNTRUSTED/, 'headers.json --trust-anchor anchor.pem --revocation-anchor other.pem'],
  [/KA_UNTRUSTED/, 'proofs.json --nonce abc --trust-anchor other.pem'],
  [/PROOF_NONCE_MISMATCH/, `request.json --nonce abd ${LISTED}`],
  [/PROOF_AUDIENCE_MISMATCH/, `request.json --nonce abc --credential-issuer https://other.example ${LISTED}`],
])('%s is a negative verdict', async (reason, args) => {
  expect(await run(args)).toMatchObject({ code: 1, stdout: expect.stringMatching(reason) });
});

test.each([
  ['needs --list-signer', 'headers.json --trusted-list list.jws'],
  ['needs --nonce', `request.json ${LISTED}`],
  ['--nonce needs a credential request', `headers.json --nonce abc ${LISTED}`],
  ['--challenge needs the two headers', `request.json --nonce abc --challenge a ${LISTED}`],
])('"%s" is wrong usage', async (text, args) => {
  expect(await run(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(text) });
});
