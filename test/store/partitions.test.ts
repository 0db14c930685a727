import { expect, test } from 'vitest';
import { ownerOfPosition } from '../../src/store/entry-owners.js';
import { layoutOf, partitionEntries, reachOf } from '../../src/store/partitions.js';
import { PostgresDatabase } from '../../src/store/postgres.js';
import { storeOn } from '../../src/store/store.js';
import { query } from '../support/postgres.js';
import { describeWithPostgres, postgresSettings } from '../support/stores.js';
import { BY, closedLater, DAY, HOUR, invalidRuns, issue, lease, migrated, NOW, register } from './direct/fixtures.js';

const settingsFor = (days) => ({ status: { max_period: days * DAY }, key_attestation: { ttl: DAY } });
const reach = (days = 0, maxDays = 60) => reachOf(settingsFor(maxDays), NOW + days * DAY);

describeWithPostgres('partitions', () => {
  /** Wallet A has an entry from before the partitions, for 20 days. */
  async function start() {
    const { database_url: url } = await postgresSettings();
    const { database, store } = await migrated(new PostgresDatabase(url, 4, 20_000));
    const { list } = await lease(store, 'list', { expiresAt: NOW + 4000 * DAY });
    let position = 0;
    const add = (key, days) => issue(store, key, list, [position++, 1], { expiresAt: NOW + days * DAY });
    for (const key of 'AB') await register(store, key);
    await add('A', 20);
    const names = async (text) => (await database.query(text)).map(({ name }) => name.replace('status_entries_', ''));
    const inDays = (name) => name.replace(/\d{9,}/g, (time) => (time - NOW) / DAY);
    return {
      ...{ url, database, store, list, add },
      homes: async () =>
        (await names('SELECT tableoid::regclass::text AS name FROM status_entries ORDER BY first_position')).map(
          inDays,
        ),
      tables: async () =>
        (
          await names("SELECT relid::text AS name FROM pg_partition_tree('status_entries') WHERE isleaf ORDER BY name")
        ).map(inDays),
    };
  }

  test('take new entries by expiry, and a revocation finds them beside the old ones', async () => {
    const { database, store, list, add, homes } = await start();
    await Promise.all([partitionEntries(database, reach()), partitionEntries(database, reach())]);
    for (const days of [31, 44, 45, 3000]) await add('A', days);
    await add('B', 45);
    expect(await homes()).toEqual(['1', '31_45', '31_45', '45_59', 'other', '45_59']);
    const owners = await Promise.all([0, 1, 2, 3, 4, 5, 6].map((at) => ownerOfPosition(database, list.id, at)));
    expect(owners).toEqual([...'AAAAAB', undefined]);
    await store.accounts.revoke(['A'], BY);
    expect((await invalidRuns(store, list)).map(([first]) => first)).toEqual([0, 1, 2, 3, 4]);
    expect(await homes()).toEqual(['45_59']);
  });

  test('are dropped whole, and never before their last entry has expired', async () => {
    const { database, store, add, homes, tables } = await start();
    await partitionEntries(database, reach());
    for (const days of [10, 31, 45]) await add('A', days);
    const upkeep = async (horizon) => {
      await store.dropExpired(horizon);
      await store.rollPartitions(reachOf(settingsFor(60), horizon));
    };
    await upkeep(NOW + 10 * DAY + HOUR);
    expect(await homes()).toEqual(['1', 'other', '31_45', '45_59']);
    await upkeep(NOW + 45 * DAY + HOUR - 1);
    expect(await homes()).toEqual(['31_45', '45_59']);
    await store.horizon.set({ ...BY, at: NOW + 45 * DAY });
    expect((await store.accounts.describe('A')).validEntries).toBe(1);
    await upkeep(NOW + 45 * DAY + HOUR);
    expect(await homes()).toEqual(['45_59']);
    expect(await tables()).toEqual(['45_59', '59_73', '73_87', '87_101', '101_115', '115_129', 'other']);
    expect(await layoutOf(database, 'postgres')).toEqual({ isPartitioned: true, hasOldTable: false });
  });

  test('follow the horizon, whatever the clock says', async () => {
    const { database, store, add, homes, tables } = await start();
    await partitionEntries(database, reach());
    await add('A', 31);
    await store.rollPartitions(reachOf(settingsFor(60), NOW + 5000 * DAY, NOW));
    expect(await homes()).toEqual(['1', '31_45']);
    expect((await tables()).at(-2)).toBe('157_171');
  });

  test('are made for today after a start under a clock that was ahead', async () => {
    const { database, store, add, homes } = await start();
    await partitionEntries(database, reach(100));
    await add('A', 32);
    for (const days of [0, 30, 60]) await store.rollPartitions(reach(days));
    for (const days of [33, 60, 130, 131]) await add('A', days);
    expect(await homes()).toEqual(['1', 'other', 'other', '59_73', 'other', '131_145']);
  });

  test('get wider, not more, when the period grows to ten years', async () => {
    const { database, store, add, homes, tables } = await start();
    await partitionEntries(database, reach());
    for (const maxDays of [3650, 60, 3650]) await store.rollPartitions(reach(0, maxDays));
    await add('A', 3651);
    expect((await homes())[1]).toBe('3522_3751');
    expect((await tables()).length).toBeLessThan(24);
  });

  test('wait for no long reader, and can be tried again', async () => {
    const { database, store, add, homes } = await start();
    await database.transaction([], async (tx) => {
      await tx.query('SELECT 1 FROM status_entries');
      const failure = expect(partitionEntries(database, reach())).rejects.toThrow('a long transaction');
      await add('A', 31);
      await failure;
    });
    await partitionEntries(database, reach());
    await store.rollPartitions(reach());
    await add('A', 31);
    expect(await homes()).toEqual(['1', '1', '31_45']);
  }, 30_000);

  test('are kept by a role that may delete entries, and by no other', async () => {
    const { url, database, tables } = await start();
    const name = new URL(url).pathname.slice(1);
    const storeOf = async (role, verbs) => {
      await query(url, `CREATE ROLE ${role} LOGIN; GRANT ${verbs} ON ALL TABLES IN SCHEMA public TO ${role}`);
      const { href } = Object.assign(new URL(url), { username: role });
      return storeOn(closedLater(new PostgresDatabase(href, 1, 20_000)));
    };
    const server = await storeOf(`${name}_server`, 'SELECT, INSERT, UPDATE, DELETE');
    await partitionEntries(database, reach());
    const reader = await storeOf(`${name}_reader`, 'SELECT');
    await expect(reader.rollPartitions(reach(50))).rejects.toMatchObject({ cause: { code: '42501' } });
    expect(await tables()).toContain('31_45');
    await server.dropExpired(NOW + 50 * DAY);
    await server.rollPartitions(reach(50));
    expect((await tables())[0]).toBe('45_59');
  });
});
