// What colluding issuers see: the WIAs of many wallets from the same period.
import { beforeAll, expect, test } from 'vitest';
import { entryOf } from '../support/http.js';
import { claimsOf, newKeys } from '../support/jws.js';
import { phoneWithWallet } from '../support/phone.js';
import { useServer } from '../support/server.js';
import { registeredWallet } from '../support/wallet.js';

const server = useServer();
const SIZE = 2 ** 20;
const batches = [];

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
    batches.push((await wallet.issue(keys, { wi_wia_pubk, preferred_client_status_period: i * 1000 })).body.wb_wia);
  }
});

test('apart from key, index and signature, they are the same bytes', () => {
  const shapes = batches.flat().map((wia) => {
    const [header, payload, signature] = wia.split('.');
    const { x, y } = claimsOf(wia).cnf.jwk;
    const text = Buffer.from(payload, 'base64url').toString();
    return [
      header,
      text
        .replace(x, x.length)
        .replace(y, y.length)
        .replace(/"idx":\d+/, ''),
      signature.length,
    ].join();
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
