import { DAY, HOUR } from '../protocol/time.js';
import { type Database, marks } from './database.js';
import type { DeviceRecord } from './device-record.js';
import { invalidateEntries } from './invalidation.js';
import { readMark, writeMark } from './marks.js';
import { TABLES } from './migrations.js';
import { layoutOf, unpartitionedTables } from './partitions.js';
import { LISTS_LOCK } from './status-lists.js';

export const ROWS_PER_STEP = 1000;

const OLDEST_FIRST = 'expires_at < ? ORDER BY expires_at';
const OF_EXPIRED_LIST = 'list_id IN (SELECT id FROM status_lists WHERE expires_at < ?)';
const WITHOUT_INVALIDATIONS = 'NOT EXISTS (SELECT 1 FROM invalidations WHERE list_id = id)';

/** What expires, and how long after its time it stays. The hour is for replicas' and issuers' clocks. */
const RULES: [table: keyof typeof TABLES, condition: string, grace: number][] = [
  ['challenge_uses', OLDEST_FIRST, 0],
  ['deleted_accounts', OLDEST_FIRST, HOUR],
  ['invalidations', OF_EXPIRED_LIST, HOUR],
  ['status_lists', `expires_at < ? AND ${WITHOUT_INVALIDATIONS}`, HOUR],
  ['activity', 'hour < ?', 90 * DAY],
];

/** Drops up to `ROWS_PER_STEP` expired rows of each table. Answers whether more may be left. */
export async function dropExpired(database: Database, horizon: number): Promise<boolean> {
  const drop = async (lock: string, table: string, key: string, condition: string, grace: number): Promise<number> => {
    const text = `DELETE FROM ${table} WHERE (${key}) IN (SELECT ${key} FROM ${table} WHERE ${condition} LIMIT ${ROWS_PER_STEP}) RETURNING 1`;
    return (await database.transaction([lock], (tx) => tx.query(text, [horizon - grace]))).length;
  };
  const counts: number[] = [];
  for (const [table, condition, grace] of RULES)
    counts.push(await drop('upkeep', table, TABLES[table], condition, grace));
  for (const table of unpartitionedTables(await layoutOf(database, database.dialect)))
    counts.push(await drop(LISTS_LOCK, table, TABLES.status_entries, OLDEST_FIRST, HOUR));
  return counts.includes(ROWS_PER_STEP);
}

/** A phone that never heard of its registration starts over with a new key, and leaves the old row behind. */
const UNCLAIMED_FOR = 30 * DAY;
const DEVICES_PER_STEP = 200;

/**
 * Drops devices that were never renewed and have no wallet, a month after they registered. It looks at each device
 * once, in the order of registration. Answers whether more may be left.
 */
export async function dropUnclaimedDevices(database: Database, horizon: number): Promise<boolean> {
  const rows = await database.query<{ id: number; thumbprint: string; facts: string }>(
    `SELECT id, thumbprint, facts FROM devices WHERE id > ? ORDER BY id LIMIT ${DEVICES_PER_STEP}`,
    [(await readMark(database, 'unclaimed devices')) ?? 0],
  );
  const devices = rows.map((row) => ({ ...row, ...(JSON.parse(row.facts) as DeviceRecord) }));
  // Up to the last one that is old enough, so that a row from a clock that was ahead holds up no other.
  const isOld = ({ registeredAt }: DeviceRecord): boolean => registeredAt < horizon - UNCLAIMED_FOR;
  const last = devices.findLast(isOld);
  if (!last) return false;
  const unused = devices.filter((device) => isOld(device) && device.renewedAt === device.registeredAt);
  const keys = unused.map(({ thumbprint }) => thumbprint);
  await database.transaction(keys, async (tx) => {
    await writeMark(tx, 'unclaimed devices', last.id);
    if (keys.length === 0) return;
    // A renewal since the read has changed the facts.
    await tx.query(
      `DELETE FROM devices WHERE thumbprint IN (${marks(keys)}) AND facts IN (${marks(keys)})
         AND NOT EXISTS (SELECT 1 FROM accounts WHERE accounts.thumbprint = devices.thumbprint)
         AND NOT EXISTS (SELECT 1 FROM revocations WHERE revocations.thumbprint = devices.thumbprint)`,
      [...keys, ...unused.map(({ facts }) => facts)],
    );
  });
  return last === devices[DEVICES_PER_STEP - 1];
}

/** Takes one step of the invalidations that a crash cut short. Answers whether there were any. */
export async function resumeInvalidation(database: Database): Promise<boolean> {
  const rows = await database.query<{ account_id: number }>('SELECT account_id FROM invalidating LIMIT 100');
  const ids = rows.map(({ account_id }) => account_id);
  if (ids.length > 0) await database.transaction([], (tx) => invalidateEntries(tx, ids));
  return ids.length > 0;
}
