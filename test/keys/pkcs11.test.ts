// What can be tested of PKCS#11 without a token.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { looksLikePkcs11Uri } from '../../src/config/schema/keys.js';
import { settingsFrom } from '../../src/config/settings.js';
import { takeTurn } from '../../src/keys/pkcs11/pin-gate.js';
import { VendorOutput } from '../../src/keys/pkcs11/vendor-output.js';
import { cli, tempDir } from '../support/cli.js';

test('a mistyped URI is still no file, and a file is no URI', () => {
  const uris = ['PKCS11:id=%01', ' pkcs11:a', '"pkcs11:a"', 'Pkcs#11:a', 'pkcs11;id=1', 'pcks11:token=a', 'object=a'];
  expect(uris.filter((text) => !looksLikePkcs11Uri(text))).toEqual([]);
  expect(['keys/wia.key', 'pkcs11.key', '/usr/lib/pkcs11/x.so', 'C:\\pkcs11\\a'].filter(looksLikePkcs11Uri)).toEqual(
    [],
  );
});

test('the settings take a URI as a key, and as nothing else', () => {
  const uri = 'PKCS11:object=a?pin-value=4711';
  const withKey = (key, certificate) => settingsFrom({ mode: 'sandbox', keys: { wia: [{ key, certificate }] } });
  expect(withKey(uri, 'a.pem').keys.wia[0].key).toBe(uri);
  expect(() => withKey('a.key', uri)).toThrow(/^(?!.*4711).*must be a path, not/);
});

test.each([
  [['new', 'PKCS11:object=a', '--subject', 'CN=A']],
  [['new', ' pkcs11:object=a', '--subject', 'CN=A']],
  [['new', 'a.key', '--subject', 'CN=A', '--csr', 'pkcs11:object=a']],
  [['secret', 'Pkcs11:object=a']],
])('`keys` %j writes no file', async (args) => {
  const cwd = tempDir();
  expect(await cli(['keys', ...args], { cwd })).toMatchObject({ code: 2, stderr: expect.stringContaining('URI') });
  expect(readdirSync(cwd)).toEqual([]);
});

test("a library's output is bounded, and shows no piece of the PIN however it is cut", () => {
  const shown = (...chunks) => {
    const output = new VendorOutput('user:Zq9X');
    for (const chunk of chunks) output.add(Buffer.from(chunk));
    return output.text();
  };
  expect(shown('pin user:Z', 'q9X\n\x1bword Zq9X\n', '5A 71 39 58\n', 'cut Zq9')).toBe('pin [PIN] word [PIN] [PIN]');
  expect(shown('Zq9X', ' '.repeat(8185), '\nend\n')).toBe('end');
  expect(shown('line\n'.repeat(100_000))).toHaveLength(600);
});

test.each([
  [true, true],
  [false, false],
])('a refused PIN, counted by the token: %s, is tried again after a reset: %s', async (isCounted, isTried) => {
  const attempt = { token: `token ${isCounted}`, pin: 'a', isFreshStart: true };
  const [first, waiting] = [await takeTurn(attempt), takeTurn(attempt)];
  first.end({ message: 'no', isCounted });
  expect(await waiting).toHaveProperty('refused');
  expect(await takeTurn({ ...attempt, isFreshStart: false })).toHaveProperty('refused');
  (await takeTurn({ ...attempt, pin: 'b' })).end();
  expect('end' in (await takeTurn(attempt))).toBe(isTried);
});
