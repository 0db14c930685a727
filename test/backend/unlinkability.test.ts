// What colluding issuers see: the WIAs and key attestations of many wallets from the same period.
import { beforeAll, describe, expect, test } from 'vitest';
import { entryOf } from '../support/http.js';
import { newKeys } from '../support/jws.js';
import { attestKeys, phoneWithWallet } from '../support/phone.js';
import { useServer } from '../support/server.js';
import { registeredWallet } from '../support/wallet.js';

const server = useServer();
const SIZE = 2 ** 20;
const all = { WIAs: [], 'key attestations': [] };

beforeAll(async () => {
  for (let i = 0; i < 42; i++) {
    // Wallets that differ in all that they may: platform, MDVM, token age, time, batch size and extra JWK members.
    const wallet =
      i % 3 === 0
        ? await registeredWallet(server)
        : (await phoneWithWallet(server, i % 3 === 1 ? 'ios' : 'android')).wallet;
    server.advance(80);
    const keys = newKeys(10 + (i % 7));
    const wi_wia_pubk = keys.map(({ jwk }) => ({
      kid: `wallet-${i}`,
      ...Object.fromEntries(Object.entries(jwk).reverse()),
    }));
    all.WIAs.push((await wallet.issue(keys, { wi_wia_pubk, preferred_client_status_period: i * 1000 })).body.wb_wia);
  }
  server.advance(240);
  // A key attestation shows its store's levels and its number of keys, so those are alike here.
  for (let i = 0; i < 30; i++) {
    const phone = await phoneWithWallet(server, i % 3 ? 'ios' : 'android');
    const options = [{ userAuthentication: true, members: () => ({ kid: `wallet-${i}` }) }];
    const tokens = [];
    for (let count = 0; count < 6 + (i % 3); count++) {
      server.advance(10);
      tokens.push((await attestKeys(phone, options, { preferred_key_storage_status_period: i })).body.key_attestation);
    }
    all['key attestations'].push(tokens);
  }
});

describe.each(Object.entries(all))('%s', (_, batches) => {
  test('apart from key, index and signature, they are the same bytes', () => {
    const shapes = batches.flat().map((wia) => {
      const [header, payload, signature] = wia.split('.');
      const text = Buffer.from(payload, 'base64url').toString();
      return [header, text.replace(/"([xy])":"[\w-]{43}"/g, '$1').replace(/"idx":\d+/, ''), signature.length].join();
    });
    expect(new Set(shapes).size).toBe(1);
  });

  test('their length follows from the digits of the index alone', () => {
    const digitsAndLength = new Set(batches.flat().map((wia) => `${String(entryOf(wia).idx).length} ${wia.length}`));
    expect(digitsAndLength.size).toBe(new Set([...digitsAndLength].map((pair) => pair.split(' ')[0])).size);
  });

  // The bounds are six standard deviations wide, since the list's secret is not seeded.
  test('indexes of one batch are no closer, and share no more bits, than any others', () => {
    const pairs = batches.flatMap((wias) => wias.slice(1).map((wia, i) => [entryOf(wia).idx, entryOf(wias[i]).idx]));
    const mean = (measure) => pairs.reduce((sum, pair) => sum + measure(...pair), 0) / pairs.length;
    const margin = 6 / Math.sqrt(pairs.length);
    expect(Math.abs(mean((a, b) => Math.abs(a - b) / SIZE) - 1 / 3)).toBeLessThan(margin * 0.26);
    expect(Math.abs(mean((a, b) => Number(a > b)) - 0.5)).toBeLessThan(margin * 0.5);
    for (let bit = 0; bit < 20; bit++)
      expect(Math.abs(mean((a, b) => ((a ^ b) >> bit) & 1) - 0.5)).toBeLessThan(margin * 0.5);
  });

  test('sorted by index, neighbours come from one batch no more often than by chance', () => {
    const sorted = batches
      .flatMap((wias, batch) => wias.map((wia) => ({ batch, idx: entryOf(wia).idx })))
      .sort((a, b) => a.idx - b.idx);
    const together = sorted.filter(({ batch }, i) => batch === sorted[i - 1]?.batch).length;
    const expected = batches.reduce((sum, { length }) => sum + (length * (length - 1)) / sorted.length, 0);
    expect(together).toBeLessThan(expected + 7 * Math.sqrt(expected));
  });
});
