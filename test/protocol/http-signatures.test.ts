import { createPublicKey } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { verifyContentDigest, verifyHttpSignature } from '../../src/protocol/http-signatures.js';
import { newKey } from '../support/jws.js';

const messageOf = (fields) => (name) => fields[name];

test("RFC 9421's P-256 example (B.2.4) verifies, and not with another status", () => {
  const spki =
    'MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEqIVYZVLCrPZHGHjP17CTW0/+D9Lfw0EkjqF7xB4FivAxzic30tMM4GF+hR6Dxh71Z50VGGdldkkDXZCnTNnoXQ==';
  const key = createPublicKey({ key: Buffer.from(spki, 'base64'), format: 'der', type: 'spki' });
  const fields = {
    '@status': '200',
    'content-type': 'application/json',
    'content-digest':
      'sha-512=:mEWXIS7MaLRuGgxOBdODa3xqM1XdEvxoYhvlCFJ41QJgJc4GTsPp29l5oGX69wWdXymyU0rjJuahq4l5aGgfLQ==:',
    'content-length': '23',
    'signature-input':
      'sig-b24=("@status" "content-type" "content-digest" "content-length");created=1618884473;keyid="test-key-ecc-p256"',
    signature: 'sig-b24=:wNmSUAhwb5LxtOtOpNa6W5xj067m5hFrj0XQ4fvpaCLx0NKocgPquLgyahnzDnDAUy5eCdlYUEkLIj+32oiasw==:',
  };
  expect(() => verifyHttpSignature([messageOf(fields)], 'sig-b24', ['@status'], key, 0)).not.toThrow();
  expect(() => verifyHttpSignature([messageOf({ ...fields, '@status': '500' })], 'sig-b24', [], key, 0)).toThrow(
    'does not verify',
  );
});

describe('a signature', () => {
  const key = newKey();
  const VALUES = { '@path': '/a', one: '1' };

  /** Signs whatever `input` lists, so that only the rule under test can refuse it. */
  function verify(input, { required = ['@path'], sent = {}, encoding = 'der' } = {}) {
    const names = [...input.split(')')[0].matchAll(/"([^"]*)"/g)].map(([, name]) => name);
    const base = [...names.map((name) => `"${name}": ${VALUES[name] ?? ''}`), `"@signature-params": ${input}`].join(
      '\n',
    );
    const fields = {
      ...VALUES,
      'signature-input': `sig=${input}`,
      signature: `sig=:${key.sign(base, encoding).toString('base64')}:`,
      ...sent,
    };
    return () => verifyHttpSignature([messageOf(fields)], 'sig', required, key.publicKey, 0);
  }
  const extras = (count) => Array.from({ length: count }, (_, i) => `"h${i}"`).join(' ');

  test.each([
    ['("one" "@path");keyid="k";alg="ecdsa-p256-sha256";created=1'],
    ['("@path");created=99999999999;alg="ecdsa-p256-sha256"', { encoding: 'ieee-p1363' }],
    ['("@path" "unsent")'],
    [`("@path" ${extras(31)})`],
  ])('over %s is accepted', (input, options = {}) => {
    expect(verify(input, options)).not.toThrow();
  });

  test.each([
    ['("one")', {}, 'must cover "@path"'],
    ['("@path" "unsent")', { required: ['unsent'] }, 'unsent is missing'],
    ['("@path" "@path")', {}, 'twice'],
    ['("@path" "@status")', {}, 'not supported'],
    ['("@path" "Upper")', {}, 'lowercase'],
    ['("@path" "a b")', {}, 'lowercase'],
    ['("@path" 1)', {}, 'lowercase'],
    ['("@path" "one";bs)', {}, 'without parameters'],
    [`("@path" ${extras(32)})`, {}, 'over 32'],
    ['("@path");alg="hmac-sha256"', {}, 'alg'],
    ['"@path"', {}, 'lists no components'],
    ['("@path")', { sent: { 'signature-input': 'other=("@path")' } }, 'lists no components'],
    ['("@path")', { sent: { 'signature-input': 'sig=(' } }, 'structured dictionary'],
    ['("@path")', { sent: { signature: undefined } }, 'signature is missing'],
    ['("@path")', { sent: { signature: 'sig="text"' } }, 'no byte sequence'],
    ['("@path")', { sent: { signature: 'other=:AAAA:' } }, 'no byte sequence'],
    ['("@path")', { sent: { signature: 'sig=::' } }, 'does not verify'],
    ['("@path" "unsent")', { sent: { unsent: 'added later' } }, 'does not verify'],
  ])('over %s with %j is refused', (input, options, cause) => {
    expect(verify(input, options)).toThrow(
      expect.objectContaining({ code: 'SIGNATURE_VERIFICATION_FAILURE', message: expect.stringContaining(cause) }),
    );
  });
});

test('Content-Digest must hold the SHA-256 of the body', () => {
  const OF_ABC = 'sha-256=:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=:';
  const verify = (value, body) => () => verifyContentDigest(messageOf({ 'content-digest': value }), Buffer.from(body));
  expect(verify(`sha-512=:AAAA:, ${OF_ABC}`, 'abc')).not.toThrow();
  for (const call of [
    verify(OF_ABC, 'abd'),
    verify('sha-512=:AAAA:', 'abc'),
    verify('sha-256=abc', 'abc'),
    verify(':', 'abc'),
  ]) {
    expect(call).toThrow(expect.objectContaining({ code: 'WRONG_CONTENT_DIGEST' }));
  }
});
