import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { indexesOf } from '../../src/status/permutation.js';
import { entryOf, get } from '../support/http.js';
import { claimsOf, partOf } from '../support/jws.js';
import { DAY, expectRefusal, HOUR, ownServer, useServer } from '../support/server.js';
import { describeEachStore } from '../support/stores.js';
import { registeredWallet } from '../support/wallet.js';

describe('the permutation', () => {
  const positions = (count) => Uint32Array.from({ length: count }, (_, i) => i);

  test('gives every index of a list of any size exactly once', () => {
    const isOneToOne = (size, secret) => {
      const indexes = indexesOf(positions(size), { size, secret: Buffer.from(secret).toString('base64url') });
      expect(indexes.sort().every((index, i) => index === i)).toBe(true);
    };
    fc.assert(
      fc.property(
        fc.integer({ min: 2 ** 14, max: 70_000 }),
        fc.uint8Array({ minLength: 32, maxLength: 32 }),
        isOneToOne,
      ),
      { seed: 1, numRuns: 8 },
    );
  });

  test('never changes, since stored lists depend on it', () => {
    const first = (size, letter) => [...indexesOf(positions(4), { size, secret: letter.repeat(43) })];
    expect([first(2 ** 20, 'A'), first(2 ** 20, 'Q'), first(20_000, 'A')]).toMatchInlineSnapshot(`
      [
        [
          216934,
          640333,
          815914,
          872744,
        ],
        [
          34952,
          466661,
          796338,
          798524,
        ],
        [
          7029,
          8794,
          15283,
          5944,
        ],
      ]
    `);
  });
});

describeEachStore('a status list', (database) => {
  const server = useServer({}, database);
  const newUri = async () => entryOf((await (await registeredWallet(server)).wias())[0]).uri;

  test('is a Token Status List that any replica serves at once', async () => {
    const replica = await ownServer({}, server);
    expect((await get(`${replica.url}/v1/status-lists`)).body).toEqual({ status_lists: [] });
    const uri = await newUri();
    const { text, headers } = await get(replica.url + new URL(uri).pathname);
    expect(headers).toMatchObject({
      'content-type': 'application/statuslist+jwt',
      'cache-control': 'public, max-age=300',
      'access-control-allow-origin': '*',
    });
    expect(partOf(text, 0)).toMatchObject({ typ: 'statuslist+jwt', alg: 'ES256', x5c: [expect.any(String)] });
    const status_list = {
      bits: 1,
      lst: expect.stringMatching(/^eN/),
      aggregation_uri: `${server.publicUrl}/v1/status-lists`,
    };
    expect(claimsOf(text)).toEqual({ sub: uri, iat: server.now(), exp: server.now() + HOUR, ttl: 300, status_list });
    expect((await get(`${replica.url}/v1/status-lists`)).body).toEqual({ status_lists: [uri] });
    for (const name of ['0'.repeat(18), 'other', '%00'])
      expectRefusal(await get(`${server.url}/v1/status-lists/${name}`), 'NOT_FOUND');
  });

  test('is sent gzipped to those who take it', async () => {
    const uri = await newUri();
    const answer = await fetch(uri);
    expect([answer.headers.get('content-encoding'), await answer.text()]).toEqual(['gzip', (await get(uri)).text]);
    expect((await get(uri, { 'accept-encoding': 'br, gzip;q=0' })).headers['content-encoding']).toBeUndefined();
  });

  test('is neither signed nor read again while it is unchanged', async () => {
    const uri = await newUri();
    const { text } = await get(uri);
    await newUri();
    const spies = [
      vi.spyOn(server.service.keys.current('status', server.now()), 'sign'),
      vi.spyOn(server.service.store.statusLists, 'revisionsAfter'),
    ];
    const find = vi.spyOn(server.service.store.statusLists, 'find');
    server.advance(60);
    vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    for (let i = 0; i < 5; i++) expect((await get(uri)).text).toBe(text);
    expect([...spies, find].map(({ mock }) => mock.calls.length)).toEqual([0, 0, 1]);
    vi.restoreAllMocks();
  });

  test('answers 304 only while the copy is unchanged and far from its exp', async () => {
    server.advance(HOUR);
    const wallet = await registeredWallet(server);
    const { uri } = entryOf((await wallet.wias())[0]);
    const revalidate = ({ headers }) => get(uri, { 'if-none-match': headers.etag });
    const first = await get(uri);
    server.advance(HOUR - 601);
    expect(await revalidate(first)).toMatchObject({ status: 304, text: '', headers: { etag: first.headers.etag } });
    server.advance(1);
    const second = await revalidate(first);
    expect(claimsOf(second.text).exp).toBeGreaterThan(server.now() + 600);
    await wallet.revoke();
    server.advance(1);
    expect((await revalidate(second)).status).toBe(200);
  });

  test('that is full is followed by another, and no index is given twice', async () => {
    const small = await ownServer({ ...(await database()), status: { list_size: 2 ** 14 } });
    const replica = await ownServer({}, small);
    const wallet = await registeredWallet(small);
    const [first] = await wallet.wias();
    const blank = { baseUri: `${small.publicUrl}/v1/status-lists/`, size: 2 ** 14 };
    await small.service.store.statusLists.lease({
      blank,
      least: 1,
      most: 2 ** 14 - 256 - 30,
      expiresAt: 0,
      now: small.now(),
    });
    wallet.server = replica;
    const wias = [first, ...(await wallet.wias(20)), ...(await wallet.wias(20))];
    expect(new Set(wias.map((wia) => entryOf(wia).uri)).size).toBe(2);
    expect(new Set(wias.map((wia) => JSON.stringify(entryOf(wia)))).size).toBe(41);
    await wallet.revoke();
    expect(await small.statuses(wias)).toEqual(Array(41).fill(1));
  });

  test('and its entries are kept through client_status.exp, and then dropped', async () => {
    const own = await ownServer(await database());
    const [short, long] = [await registeredWallet(own), await registeredWallet(own)];
    const wias = [...(await short.wias()), ...(await long.wias(1, { preferred_client_status_period: 100 * DAY }))];
    for (const [i, wallet] of [short, long].entries()) {
      own.time.now = claimsOf(wias[i]).client_status.exp - 2;
      await own.service.store.dropExpired(own.now() + 2);
      await wallet.revoke();
      expect(await own.statuses([wias[i]])).toEqual([1]);
    }
    own.advance(HOUR + 1);
    await own.service.store.dropExpired(own.now());
    expectRefusal(await get(entryOf(wias[1]).uri), 'NOT_FOUND');
    expect(await own.service.store.statusLists.usage()).toEqual({ lists: 0, newestUsed: 0 });
  });
});
