import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { countUnrevoked } from '../../src/backend/closing-down.js';
import { insert } from '../../src/store/database.js';
import { ifAdmitted } from '../../src/store/key-state.js';
import { newPhone, phoneWithWallet, registeredPhone } from '../support/phone.js';
import { ownServer } from '../support/server.js';
import { databaseOf } from '../support/store.js';
import { describeEachStore } from '../support/stores.js';
import { newWallet, registeredWallet } from '../support/wallet.js';

const ACCOUNTS = 'accounts (thumbprint, wb_wi_id, code_hash, registered_at)';

describeEachStore('closing down', (database) => {
  test('stops all service at once, and a second run finishes what a crash has left', async () => {
    const server = await ownServer(await database());
    const { store } = server.service;
    await store.events.name(['receiver'], server.now());
    const rows = Array.from({ length: 150 }, (_, i) => [`key ${i}`, `id ${i}`, `code ${i}`, 1]);
    await insert(await databaseOf(server), ACCOUNTS, rows);
    const [phone, bare] = [await phoneWithWallet(server, 'android'), await registeredPhone(server, 'ios')];
    const earlier = await registeredWallet(server);
    const wias = await phone.wallet.wias(2);
    await earlier.revoke();
    expect(await countUnrevoked(store)).toBe(152);

    const revoke = store.accounts.revoke.bind(store.accounts);
    vi.spyOn(store.accounts, 'revoke').mockImplementationOnce(revoke).mockRejectedValueOnce(new Error('crashed'));
    await expect(server.operator.closeDown('withdrawn')).rejects.toThrow('crashed');
    for (const { body } of [
      await phone.wallet.issue(),
      await phone.wallet.delete(),
      await bare.renew(),
      await newWallet(server).register(),
      await newPhone(server, 'ios').register(),
    ])
      expect(body).toMatchObject({
        code: 'ACCOUNT_REVOKED',
        cause: 'provider_closed',
        description: expect.stringContaining('another provider'),
      });

    expect([await server.operator.closeDown('withdrawn'), await countUnrevoked(store)]).toEqual([52, 0]);
    expect(await server.statuses(wias)).toEqual([1, 1]);
    expect((await earlier.issue()).body.cause).toBe('owner');
    expect(await server.operator.backlogs()).toMatchObject([{ events: 153 }]);
  });

  test('waits for a registration that was admitted just before', async () => {
    const server = await ownServer(await database());
    const use = { thumbprint: 'late', operation: 'register', nonce: 'n', at: 1, wias: 0, expiresAt: 2 };
    let closing;
    await ifAdmitted(await databaseOf(server), { use }, async ({ isRevoked }, tx) => {
      expect(isRevoked).toBe(false);
      closing = server.operator.closeDown('withdrawn');
      await Promise.race([closing, sleep(300)]);
      return () => insert(tx, ACCOUNTS, [['late', 'id', 'code', 1]]);
    });
    expect(await closing).toBe(1);
  });
});
