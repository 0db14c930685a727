import fc from 'fast-check';
import { CompactSign, compactVerify, GeneralSign } from 'jose';
import { describe, expect, test } from 'vitest';
import { Refusal } from '../../src/protocol/codes.js';
import { parseCompact, parseJws, verifySignature } from '../../src/protocol/jws.js';
import { edits, FUZZ, mutated } from '../attestation/mutations.js';
import { b64u, jwtBy, newKey, newKeys } from '../support/jws.js';

const key = newKey();
const { publicKey } = key;
const HEADER = { alg: 'ES256', typ: 'test+jwt' };

function verified(text) {
  const jwt = parseCompact(text, 'it', 'BAD_REQUEST');
  verifySignature(jwt, publicKey, 'test+jwt', 'it', 'SIGNATURE_VERIFICATION_FAILURE');
  return jwt.claims;
}

function ours(text) {
  try {
    return verified(text);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return undefined;
  }
}

const theirs = (text) =>
  compactVerify(text, publicKey, { algorithms: ['ES256'] }).then(
    ({ payload }) => JSON.parse(Buffer.from(payload).toString()),
    () => undefined,
  );

describe('against jose', () => {
  test('all that jose signs reads the same', async () => {
    const claims = fc.dictionary(fc.string({ unit: 'grapheme' }), fc.jsonValue({ maxDepth: 4 }));
    const agrees = async (value) => {
      const text = await new CompactSign(Buffer.from(JSON.stringify(value)))
        .setProtectedHeader(HEADER)
        .sign(key.privateKey);
      expect(verified(text)).toEqual(await theirs(text));
    };
    await fc.assert(fc.asyncProperty(claims, agrees), FUZZ);
  });

  test('no altered token is accepted, in its text or in its decoded parts', async () => {
    const token = jwtBy(key, HEADER, { sub: 'wallet', list: [1, 2, { deep: 'ä' }] });
    const agrees = async (list, part) => {
      const parts = token
        .split('.')
        .map((text, i) => (i === part ? mutated(Buffer.from(text, 'base64url'), list).toString('base64url') : text));
      const text = part === 3 ? mutated(Buffer.from(token), list).toString('latin1') : parts.join('.');
      expect(ours(text)).toEqual(text === token ? await theirs(text) : undefined);
      if (part < 3) expect(await theirs(text)).toEqual(ours(text));
    };
    await fc.assert(fc.asyncProperty(edits, fc.nat(3), agrees), FUZZ);
  });

  test('a signed header that jose refuses is refused here too', async () => {
    const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom('ES256', 'ES384', 'none', ['b64'], false));
    const header = fc.dictionary(fc.constantFrom('alg', 'crit', 'b64', 'jwk', 'kid', 'zip'), value, { maxKeys: 3 });
    const agrees = async (extra) => {
      const text = jwtBy(key, { ...HEADER, ...extra }, { sub: 'wallet' });
      if (ours(text)) expect(await theirs(text)).toEqual({ sub: 'wallet' });
    };
    await fc.assert(fc.asyncProperty(header, agrees), FUZZ);
  });

  test("jose's general form verifies, each signature by its own key", async () => {
    const keys = newKeys(2);
    const general = new GeneralSign(Buffer.from('{"a":1}'));
    for (const each of keys)
      general.addSignature(each.privateKey).setProtectedHeader(HEADER).setUnprotectedHeader({ kid: 'x' });
    const { claims, signatures } = parseJws(await general.sign(), 'it', 2);
    const check = (i, j) => () => verifySignature(signatures[i], keys[j].publicKey, 'test+jwt', 'it', 'BAD_REQUEST');
    expect(claims).toEqual({ a: 1 });
    for (const i of [0, 1]) expect(check(i, i)).not.toThrow();
    expect(check(0, 1)).toThrow('does not verify');
  });
});

test.each(['TEST+JWT', 'application/test+jwt'])('typ may be %s', (typ) => {
  expect(verified(jwtBy(key, { typ }, { a: 1 }))).toEqual({ a: 1 });
});

const [header, payload, signature] = jwtBy(key, HEADER, {}).split('.');

test.each([
  [7, 'three parts'],
  [`${header}.${payload}`, 'three parts'],
  [`${header}.${payload}.${signature}.`, 'three parts'],
  [`${header}.${payload}.${signature}==`, 'without padding'],
  [`${header}.${b64u('[]')}.${signature}`, 'not a JSON object'],
  [`${b64u('{')}.${payload}.${signature}`, 'not valid JSON'],
  [`${header}.${payload}.AAAA`, '3 bytes long'],
  [`${header}.${payload}.MAAA`, '3 bytes long'],
  [`${header}.${payload}.AAEA`, '3 bytes long'],
  [`${header}.${payload}.${key.sign(`${header}.${payload}`, 'der').toString('base64url')}`, 'ASN.1 DER'],
  [jwtBy(key, { typ: 'other+jwt' }, {}), 'must have typ'],
  [jwtBy(key, { typ: ['test+jwt'] }, {}), 'must have typ'],
  [jwtBy(key, { ...HEADER, crit: [] }, {}), 'crit'],
])('compact form %# is refused', (text, cause) => {
  expect(() => verified(text)).toThrow(cause);
});

test.each([
  [{ payload, protected: header, signature }, 'general form'],
  [{ payload, signatures: [null] }, 'must be an object'],
  [{ payload, signatures: [{ header: HEADER, signature }] }, 'protected header'],
  [{ payload, signatures: [{ protected: header, header: { crit: ['b64'] }, signature }] }, 'crit'],
  [
    { payload, signatures: [{ protected: header, header: { kid: 'x', alg: 'none' }, signature }] },
    'both of its headers',
  ],
  [{ payload, signatures: [{ protected: header }] }, 'base64url'],
  [{ signatures: [] }, 'payload'],
  [{ payload, signatures: [{}, {}, {}] }, 'more than 2'],
])('JSON form %# is refused', (value, cause) => {
  expect(() => parseJws(value, 'it', 2)).toThrow(cause);
});

test('the compact form reads as one signature', () => {
  const signatures = [
    { header: HEADER, input: Buffer.from(`${header}.${payload}`), bytes: Buffer.from(signature, 'base64url') },
  ];
  expect(parseJws(`${header}.${payload}.${signature}`, 'it', 1)).toMatchObject({ claims: {}, signatures });
});

test('signatures share their input only where their protected headers are the same', () => {
  const entries = [header, b64u({ alg: 'none' }), header].map((each) => ({ protected: each, signature }));
  const [first, other, last] = parseJws({ payload, signatures: entries }, 'it', 3).signatures;
  expect(last.input).toBe(first.input);
  expect([other.header, String(other.input)]).toEqual([{ alg: 'none' }, `${entries[1].protected}.${payload}`]);
});
