import fs, { statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SqliteDatabase } from '../../src/store/sqlite.js';
import { WriteAheadLog } from '../../src/store/sqlite-log.js';
import { closedLater, folder, UNAVAILABLE } from './direct/fixtures.js';

async function start() {
  const path = join(folder(), 'test.sqlite');
  const database = closedLater(await SqliteDatabase.open(path, 20_000));
  await database.query('CREATE TABLE t (n, padding)');
  const write = (n) => database.transaction([], (tx) => tx.query('INSERT INTO t VALUES (?, randomblob(3000))', [n]));
  return { path, database, write };
}

/** The callbacks of the syncs that are under way. Each ends when the test calls it. */
function holdSyncs() {
  const held = [];
  const spy = vi.spyOn(fs, 'fdatasync').mockImplementation((_, done) => held.push(done));
  syncBuiltinESMExports();
  const stopHolding = () => {
    spy.mockRestore();
    syncBuiltinESMExports();
  };
  onTestFinished(stopHolding);
  return Object.assign(held, { stopHolding });
}

test('no commit is answered before a sync that began after it', async () => {
  const { database, write } = await start();
  const syncs = holdSyncs();
  const answered = [];
  const track = (name, promise) => promise.then(() => answered.push(name));
  track('first', write(1));
  await vi.waitUntil(() => syncs.length === 1);
  track('second', write(2));
  track('statement', database.query('INSERT INTO t VALUES (3, 0)'));
  track(
    'reader',
    database.transaction([], (tx) => tx.query('SELECT n FROM t')),
  );
  await sleep(20);
  expect([answered, syncs.length]).toEqual([[], 1]);
  syncs[0]();
  await sleep(20);
  expect([answered, syncs.length]).toEqual([['first'], 2]);
  syncs[1]();
  await vi.waitUntil(() => answered.length === 4);
  expect(syncs).toHaveLength(2);
});

test('after a failed sync, nothing is answered until the log is replaced', async () => {
  const { path, database, write } = await start();
  const syncs = holdSyncs();
  const first = expect(write(1)).rejects.toMatchObject(UNAVAILABLE);
  await vi.waitUntil(() => syncs.length === 1);
  const second = expect(write(2)).rejects.toMatchObject(UNAVAILABLE);
  await sleep(20);
  syncs.stopHolding();
  syncs[0](new Error('EIO'));
  await Promise.all([first, second]);
  await database.transaction([], async () => expect(statSync(`${path}-wal`).size).toBe(0));
  await write(3);
});

test('the log stays small under steady writes', async () => {
  const { path, database } = await start();
  const fill = async (tx) => {
    for (let n = 0; n < 100; n++) await tx.query('INSERT INTO t VALUES (?, randomblob(3000))', [n]);
  };
  const checkpoint = vi.spyOn(WriteAheadLog.prototype, 'checkpoint');
  const hasEnded = () => checkpoint.mock.settledResults.filter(({ type }) => type === 'fulfilled').length;
  for (let i = 0; i < 120; i++) {
    await database.transaction([], fill);
    // Each time has three passes. A busy machine may be slow to run their thread.
    await vi.waitUntil(() => hasEnded() === Math.ceil(checkpoint.mock.calls.length / 3) * 3, 20_000);
  }
  expect(await database.query('SELECT count(*) AS n FROM t')).toEqual([{ n: 12_000 }]);
  expect(statSync(`${path}-wal`).size).toBeLessThan(16e6);
  expect(statSync(path).size).toBeGreaterThan(32e6);
});
