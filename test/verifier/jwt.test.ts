// The rules that all three tokens share, tried on each.
import { describe, expect, test } from 'vitest';
import { encode, list, NOW, newKey, pop, setup, signer, walletKey, wia } from './provider.js';

const TOKENS = {
  WIA: { make: wia, by: signer, typ: 'oauth-client-attestation+jwt', limit: 32 * 1024 },
  POP: { make: pop, by: walletKey, typ: 'oauth-client-attestation-pop+jwt', limit: 8 * 1024 },
  STATUS_LIST: { make: list, by: signer, typ: 'statuslist+jwt' },
};

describe.each(Object.entries(TOKENS))('%s', (kind, { make, by, typ, limit }) => {
  function outcomeOf(token, options = {}) {
    const world = setup(options);
    if (kind === 'STATUS_LIST') world.list = token;
    return world.outcome({ [kind.toLowerCase()]: token });
  }
  const withPart = (index, part) => make().split('.').with(index, part).join('.');

  test.each([
    ['as it is usually made', make()],
    ['with typ as a full media type in capitals', make({}, { typ: `application/${typ}`.toUpperCase() })],
    ['with unknown claims and header parameters', make({ novel: 1 }, { novel: 1 })],
    ['with iat at the edge of the tolerance', make({ iat: NOW + 30 })],
    ['with nbf at the edge of the tolerance', make({ nbf: NOW + 30 })],
    ['with exp just within the tolerance', make({ exp: NOW - 29 })],
  ])('is accepted %s', async (_, token) => {
    expect(await outcomeOf(token)).toBe('accepted');
  });

  test.each([
    ['an empty text', 'MALFORMED', ''],
    ['two tokens in one header', 'MALFORMED', `${make()}, ${make()}`],
    ['a space inside its signature', 'MALFORMED', make().replace(/.{4}$/, ' $&')],
    ['a space inside its header', 'MALFORMED', make().replace(/^.{4}/, '$& ')],
    ['no signature', 'MALFORMED', withPart(2, '')],
    ['a header that is no JSON', 'MALFORMED', withPart(0, 'AAAA')],
    ['claims that are no object', 'MALFORMED', withPart(1, encode([]))],
    ['claims nested too deeply', 'MALFORMED', make({ deep: JSON.parse('['.repeat(32) + ']'.repeat(32)) })],
    ['no typ', 'MALFORMED', make({}, { typ: undefined })],
    ['another typ', 'MALFORMED', make({}, { typ: 'JWT' })],
    ['a typ in an array', 'MALFORMED', make({}, { typ: [typ] })],
    ['"application/" at the end of its typ', 'MALFORMED', make({}, { typ: `${typ}application/` })],
    ['alg none', 'MALFORMED', make({}, { alg: 'none' })],
    ['alg HS256', 'MALFORMED', make({}, { alg: 'HS256' })],
    ['alg RS256', 'MALFORMED', make({}, { alg: 'RS256' })],
    ['a crit that jose would understand', 'MALFORMED', make({}, { crit: ['b64'], b64: true })],
    ['iat as a text', 'MALFORMED', make({ iat: String(NOW) })],
    ['nbf as null', 'MALFORMED', make({ nbf: null })],
    ['exp as a text', 'MALFORMED', make({ exp: 'never' })],
    ["another key's signature", 'SIGNATURE_INVALID', make({}, {}, { ...by, ...newKey() })],
    ['altered claims', 'SIGNATURE_INVALID', withPart(1, make({ novel: 1 }).split('.')[1])],
    ["an alg that is not its key's", 'SIGNATURE_INVALID', make({}, {}, { ...by, alg: 'ES384' })],
    ['a signature of another length', 'SIGNATURE_INVALID', withPart(2, 'AAAA')],
    ['iat in the future', 'NOT_YET_VALID', make({ iat: NOW + 31 })],
    ['nbf in the future', 'NOT_YET_VALID', make({ nbf: NOW + 31 })],
    ['exp in the past', 'EXPIRED', make({ exp: NOW - 30 })],
  ])('with %s is %s', async (_, fault, token) => {
    expect(await outcomeOf(token)).toBe(`${kind}_${fault}`);
  });

  test('follows clockTolerance', async () => {
    expect(await outcomeOf(make({ exp: NOW }), { clockTolerance: 0 })).toBe(`${kind}_EXPIRED`);
    expect(await outcomeOf(make({ exp: NOW + 1 }), { clockTolerance: 0 })).toBe('accepted');
  });

  if (!limit) return;

  test.each([undefined, null, [make(), make()], [], '', `${make()}, ${make()}`].map((value) => [value]))(
    'is refused when the header is absent or sent twice (%#)',
    async (value) => expect(await outcomeOf(value)).toBe(`${kind}_MALFORMED`),
  );

  test('may come as a list of one', async () => expect(await outcomeOf([make()])).toBe('accepted'));

  test(`may be ${limit} characters long and no more`, async () => {
    const ofLength = (length) => make().padEnd(length, 'A');
    expect(await outcomeOf(ofLength(limit))).toBe(`${kind}_SIGNATURE_INVALID`);
    expect(await outcomeOf(ofLength(limit + 1))).toBe(`${kind}_MALFORMED`);
  });
});
