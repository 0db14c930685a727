import fs, { statSync, truncateSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SqliteDatabase } from '../../../src/store/sqlite.js';
import { MAX_IDLE_WAL_BYTES, WriteAheadLog } from '../../../src/store/sqlite-log.js';
import { closedLater, folder, UNAVAILABLE } from './fixtures.js';

async function start() {
  const path = join(folder(), 'test.sqlite');
  const database = closedLater(await SqliteDatabase.open(path, 20_000));
  await database.query('CREATE TABLE t (n)');
  return { path, database };
}

function spyOnLog(method) {
  const spy = vi.spyOn(WriteAheadLog.prototype, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

test('a log reports each step of growth once, and starts over when it has shrunk', async () => {
  const path = join(folder(), 'file');
  for (const file of [path, `${path}-wal`]) writeFileSync(file, '');
  const log = closedLater(new WriteAheadLog(path));
  const step = MAX_IDLE_WAL_BYTES;
  const answers = [step, step + 1, 2 * step + 1, 2 * step + 2, step, step + 1].map((size) => {
    truncateSync(`${path}-wal`, size);
    return log.hasOutgrown();
  });
  expect(answers).toEqual([false, true, false, true, false, true]);
});

test('a checkpoint fills the file, also after one that has failed', async () => {
  const { path } = await start();
  const [log, size] = [new WriteAheadLog(path), statSync(path).size];
  await expect(log.checkpoint('no mode)')).rejects.toBeDefined();
  await log.checkpoint('PASSIVE');
  await log.close();
  expect(statSync(path).size).toBeGreaterThan(size);
});

test('many changed rows start one checkpoint at a time, and a few none', async () => {
  const { database } = await start();
  const checkpoint = spyOnLog('checkpoint').mockResolvedValue(undefined);
  const add = (count) =>
    database.query(
      `INSERT INTO t WITH r (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r LIMIT ${count}) SELECT n FROM r`,
    );
  await add(1);
  expect(checkpoint).not.toHaveBeenCalled();
  checkpoint.mockRejectedValueOnce(new Error('full'));
  await add(9000);
  await Promise.all([add(9000), add(9000)]);
  await add(1);
  await database.close();
  expect(checkpoint.mock.calls.flat()).toEqual(['PASSIVE', 'PASSIVE', 'PASSIVE', 'RESTART']);
});

test('a read waits for no sync, and a write does even if it reads', async () => {
  const { database } = await start();
  const sync = spyOnLog('sync');
  for (const text of [' SELECT 1', 'PRAGMA page_count']) await database.query(text);
  expect(sync).not.toHaveBeenCalled();
  await database.query('INSERT INTO t SELECT 1');
  expect(sync).toHaveBeenCalledOnce();
});

test('many small commits start a checkpoint too', async () => {
  const { database } = await start();
  const checkpoint = spyOnLog('checkpoint').mockResolvedValue(undefined);
  spyOnLog('sync').mockResolvedValue(undefined);
  for (let i = 0; i < 1000; i++) await database.transaction([], async () => {});
  expect(checkpoint).toHaveBeenCalled();
});

test('a log in doubt takes no write while a reader keeps it from being replaced', async () => {
  const { path, database } = await start();
  const reader = closedLater(await SqliteDatabase.open(path, 20_000));
  for (const text of ['BEGIN', 'SELECT n FROM t']) await reader.query(text);
  spyOnLog('sync').mockRejectedValueOnce(new Error('EIO'));
  for (const _ of ['failed', 'in doubt'])
    await expect(database.query('INSERT INTO t VALUES (1)')).rejects.toMatchObject(UNAVAILABLE);
  const work = vi.fn(async () => {});
  await expect(database.transaction([], work)).rejects.toMatchObject(UNAVAILABLE);
  await reader.query('COMMIT');
  await database.transaction([], work);
  expect(work).toHaveBeenCalledOnce();
});

test('a file that is had alone is synced by SQLite itself', async () => {
  const database = closedLater(await SqliteDatabase.open(join(folder(), 'test.sqlite'), 20_000, true));
  await database.query('CREATE TABLE t (n)');
  expect(await database.query('PRAGMA synchronous')).toEqual([{ synchronous: 2 }]);
});

test('a failed sync fails the one behind it, and a log closes only after its last sync', async () => {
  const log = new WriteAheadLog((await start()).path);
  const held = [];
  const spy = vi.spyOn(fs, 'fdatasync').mockImplementation((_, done) => held.push(done));
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  const failing = Promise.allSettled([log.sync(), log.sync()]);
  held[0]('EIO');
  expect((await failing).map(({ reason }) => reason)).toEqual(['EIO', 'EIO']);
  const [last, closing] = [log.sync(), log.close().then(() => 'closed')];
  expect(await Promise.race([closing, sleep(5, 'open')])).toBe('open');
  held[1]();
  expect([await last, await closing]).toEqual([undefined, 'closed']);
});
