import { expect, test } from 'vitest';
import { entryOf, get } from '../support/http.js';
import { DAY, ownServer } from '../support/server.js';
import { describeEachStore } from '../support/stores.js';
import { registeredWallet } from '../support/wallet.js';

describeEachStore('requests for the long status period', (database) => {
  test("do not prolong others' list, whether granted or refused", async () => {
    const settings = { status: { period: '40d', max_period: '200d' }, limits: { wia_per_hour: 3 } };
    const server = await ownServer({ ...settings, ...(await database()) });
    const wallet = await registeredWallet(server);
    const uriFor = async (days) =>
      entryOf((await wallet.wias(1, { preferred_client_status_period: days * DAY }))[0]).uri;
    const [usual, long] = [await uriFor(40), await uriFor(41)];
    expect(await uriFor(1)).toBe(usual);
    await expect(uriFor(200)).rejects.toThrow();
    await server.service.store.dropExpired(server.now() + 43 * DAY);
    server.advance(3600);
    expect([(await get(usual)).status, (await get(long)).status]).toEqual([404, 200]);
  });
});
