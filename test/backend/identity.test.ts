// A revocation holds under every name that the same wallet can come back with.
import { expect, test } from 'vitest';
import { negatedKey } from '../support/jws.js';
import { expectRefusal, useServer } from '../support/server.js';
import { describeEachStore } from '../support/stores.js';
import { newWallet, OUTSIDE_MDVM, registered, registeredWallet } from '../support/wallet.js';

describeEachStore('a revocation', (database) => {
  const server = useServer({}, database);
  const sameDevice = ({ mdvmWiId }) => Object.assign(newWallet(server), { mdvmWiId });

  test("by an outside MDVM's id stops that id with any key", async () => {
    const [wallet, other] = [await registeredWallet(server), await registeredWallet(server)];
    for (const count of [1, 0])
      expect(await server.operator.revoke(` ${wallet.mdvmWiId}`, OUTSIDE_MDVM, 'rooted')).toBe(count);
    expectRefusal(await sameDevice(wallet).register(), 'ACCOUNT_REVOKED');
    await other.wias();
    expectRefusal(await Object.assign(other, { mdvmWiId: wallet.mdvmWiId }).issue(), 'ACCOUNT_REVOKED');
    expect(await server.operator.audit({ limit: 9, subject: `${OUTSIDE_MDVM} ${wallet.mdvmWiId}` })).toMatchObject([
      { action: 'revoke-mdvm-id', reason: 'rooted' },
    ]);
  });

  test('by its owner lets the same phone set up a new wallet', async () => {
    const wallet = await registeredWallet(server);
    await wallet.revoke();
    expect((await sameDevice(wallet).register()).status).toBe(201);
  });

  test('by the id of a deleted account reaches the key that registered again', async () => {
    const wallet = await registeredWallet(server);
    const { id } = wallet;
    await wallet.delete();
    const wias = await (await registered(wallet)).wias();
    expect(await server.operator.revoke(id.toUpperCase(), undefined, 'stolen')).toBe(1);
    expect(await server.statuses(wias)).toEqual([1]);
  });

  test("covers the key's negative", async () => {
    const [active, deleted] = [await registeredWallet(server), await registeredWallet(server)];
    expectRefusal(await newWallet(server, negatedKey(active.key)).register(), 'KEY_ALREADY_REGISTERED');
    await deleted.delete();
    await deleted.revoke();
    expectRefusal(await newWallet(server, negatedKey(deleted.key)).register(), 'ACCOUNT_REVOKED');
  });
});
