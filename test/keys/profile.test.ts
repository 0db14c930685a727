import 'reflect-metadata';
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Pkcs10CertificateRequest } from '@peculiar/x509';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { settingsFrom } from '../../src/config/settings.js';
import { profileGaps, QC_STATEMENTS } from '../../src/keys/profile.js';
import { keysCheck } from '../../src/service/checks/keys.js';
import { extension } from '../../src/simulator/certificate.js';
import { cli, tempDir } from '../support/cli.js';
import { get } from '../support/http.js';
import { CORPUS, describeWith, describeWithCorpus, onPath } from '../support/needs.js';
import { keyFiles, newCa, newLeaf, productionValues } from '../support/pki.js';
import { ownServer, START } from '../support/server.js';

const cwd = tempDir();
const SUBJECT = 'C=DE, O=Example, organizationIdentifier=VATDE-1, CN=WIA';
const warningsOf = async (values) =>
  (await keysCheck(settingsFrom(values), START))
    .map(([, detail]) => detail)
    .filter((detail) => detail.includes('412-6'));

test("a sandbox's certificate has the profile, and its caIssuers gives the root", async () => {
  const server = await ownServer();
  expect(await warningsOf(server.values)).toEqual([]);
  const leaf = new X509Certificate(readFileSync(join(server.dir, 'sandbox-keys/wia.pem')));
  const answer = await fetch(/CA Issuers - URI:(\S+)/.exec(leaf.infoAccess)[1]);
  expect(leaf.verify(new X509Certificate(Buffer.from(await answer.arrayBuffer())).publicKey)).toBe(true);
});

test('production serves no trusted list', async () => {
  const server = await ownServer(productionValues(tempDir()));
  expect((await get(`${server.url}/sandbox/trusted-list.jws`)).status).toBe(404);
});

test('check names what each signer of WIAs or lists lacks, and leaves the MDVM alone', async () => {
  const values = productionValues(cwd);
  const lacks = /QcType.*; C, O, organizationIdentifier in its subject; a subject key.*caIssuers.*policy$/;
  expect(await warningsOf(values)).toEqual([expect.stringMatching(lacks)]);
  values.keys.status = [keyFiles(cwd, newLeaf(newCa()))];
  expect((await warningsOf(values)).map((each) => /keys\.\w+/.exec(each)[0])).toEqual(['keys.wia', 'keys.status']);
});

test('a damaged or critical statement is a gap, not a crash', () => {
  const extensions = [extension(QC_STATEMENTS, Buffer.of(0x30, 9), { critical: true })];
  expect(profileGaps(newLeaf(newCa(), { extensions }).certificate).join()).toMatch(/QcType.*key usage.*not critical/);
});

test('keys new says what a subject lacks, and asks for no QcType for the MDVM', async () => {
  const run = (name, ...args) => cli(['keys', 'new', name, '--subject', 'O=Example, CN=a', ...args], { cwd });
  const asks = ({ stdout }) =>
    new Pkcs10CertificateRequest(stdout).extensions.some(({ type }) => type === QC_STATEMENTS);
  const [wia, mdvm] = [await run('a.key'), await run('b.key', '--role', 'mdvm')];
  expect([asks(wia), wia.stderr]).toEqual([true, expect.stringContaining('needs C, organizationIdentifier in')]);
  expect([asks(mdvm), mdvm.stderr]).toEqual([false, '']);
  expect(await run('c.key', '--policy', 'none')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--policy'),
  });
});

describeWith('OpenSSL', onPath('openssl'), 'a request of keys new', () => {
  test('gives the whole profile when a CA grants it', async () => {
    const more = ['--ca-issuers', 'https://ca.example/ca.cer', '--policy', '2.999.1', '--csr', 'wia.csr'];
    expect(await cli(['keys', 'new', 'wia.key', '--subject', SUBJECT, ...more], { cwd })).toMatchObject({ code: 0 });
    const openssl = (args) => execFileSync('openssl', args.split(' '), { cwd, stdio: 'pipe', encoding: 'utf8' });
    openssl('req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=CA -keyout ca.key -out ca.pem');
    const certificate = new X509Certificate(
      openssl('x509 -req -in wia.csr -CA ca.pem -CAkey ca.key -copy_extensions copy'),
    );
    expect([profileGaps(certificate), certificate.subject]).toEqual([[], SUBJECT.replaceAll(', ', '\n')]);
  });
});

describeWithCorpus("Sweden's wallet provider", () => {
  test('has the profile, and its CA has not', () => {
    const { LoTE } = decodeJwt(readFileSync(join(CORPUS, 'trusted-lists/digg-trusted-entities.jws'), 'utf8').trim());
    const { X509Certificates } =
      LoTE.TrustedEntitiesList[0].TrustedEntityServices[0].ServiceInformation.ServiceDigitalIdentity;
    const [signer, ca] = X509Certificates.map(({ val }) =>
      profileGaps(new X509Certificate(Buffer.from(val, 'base64'))),
    );
    expect([signer, ca[0]]).toEqual([[], expect.stringContaining('QcType')]);
  });
});
