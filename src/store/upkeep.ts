import { DAY, HOUR } from '../protocol/time.js';
import type { Database } from './database.js';
import { invalidateEntries } from './invalidation.js';
import { TABLES } from './migrations.js';
import { LISTS_LOCK } from './status-lists.js';

export const ROWS_PER_STEP = 1000;

const OF_EXPIRED_LIST = 'list_id IN (SELECT id FROM status_lists WHERE expires_at < ?)';
const WITHOUT_INVALIDATIONS = 'NOT EXISTS (SELECT 1 FROM invalidations WHERE list_id = id)';

/** What expires, and how long after its time it stays. The hour is for a replica whose clock is ahead. */
const RULES: [table: keyof typeof TABLES, condition: string, grace: number][] = [
  ['challenge_uses', 'expires_at < ? ORDER BY expires_at', 0],
  ['deleted_accounts', 'expires_at < ? ORDER BY expires_at', HOUR],
  ['status_entries', 'expires_at < ? ORDER BY expires_at', HOUR],
  ['invalidations', OF_EXPIRED_LIST, HOUR],
  ['status_lists', `expires_at < ? AND ${WITHOUT_INVALIDATIONS}`, HOUR],
  ['activity', 'hour < ?', 90 * DAY],
];

/** Drops up to `ROWS_PER_STEP` expired rows of each table. Answers whether more may be left. */
export async function dropExpired(database: Database, now: number): Promise<boolean> {
  let isMoreLeft = false;
  for (const [table, condition, grace] of RULES) {
    const key = TABLES[table];
    const dropped = await database.transaction([table === 'status_entries' ? LISTS_LOCK : 'upkeep'], (tx) =>
      tx.query(
        `DELETE FROM ${table} WHERE (${key}) IN (SELECT ${key} FROM ${table} WHERE ${condition} LIMIT ${ROWS_PER_STEP}) RETURNING 1`,
        [now - grace],
      ),
    );
    if (dropped.length === ROWS_PER_STEP) isMoreLeft = true;
  }
  return isMoreLeft;
}

/** Takes one step of the invalidations that a crash cut short. Answers whether there were any. */
export async function resumeInvalidation(database: Database): Promise<boolean> {
  const rows = await database.query<{ account_id: number }>('SELECT account_id FROM invalidating LIMIT 100');
  const ids = rows.map(({ account_id }) => account_id);
  if (ids.length > 0) await database.transaction([], (tx) => invalidateEntries(tx, ids));
  return ids.length > 0;
}
