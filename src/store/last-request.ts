// When a wallet was last served, at the latest. An issuance writes nothing for this. It needs a token, and those of
// the built-in MDVM last under a day, so the device's renewal dates it. For any other wallet its status entries do.
import { DAY } from '../protocol/time.js';
import { marks, type Sql } from './database.js';

/** The least `status.period`. */
export const SHORTEST_ENTRY = 31 * DAY;

/** Of the account `a`: whether anything but its own device record has ever vouched for it. */
export const IS_VOUCHED_OUTSIDE = `(
  SELECT CASE WHEN count(*) = 1 AND max(mdvm_wi_id) = (SELECT mdvm_wi_id FROM devices WHERE thumbprint = a.thumbprint)
    THEN 0 ELSE 1 END FROM mdvm_ids WHERE account_id = a.id) = 1`;

/** Of the account `a`: when its last entry ends, if it has any. */
const LAST_ENTRY = '(SELECT max(expires_at) FROM status_entries WHERE account_id = a.id)';
const NOTED = 'coalesce((SELECT at_latest FROM last_requests WHERE account_id = a.id), 0)';

/** Notes until when these wallets have entries, before upkeep drops them. It needs the keys' locks. */
export async function noteEntries(sql: Sql, keys: string[]): Promise<void> {
  if (keys.length === 0) return;
  await sql.query(
    `INSERT INTO last_requests (account_id, at_latest) SELECT a.id, ${LAST_ENTRY} FROM accounts AS a
     WHERE a.thumbprint IN (${marks(keys)}) AND ${LAST_ENTRY} > ${NOTED}
     ON CONFLICT (account_id) DO UPDATE SET at_latest = excluded.at_latest`,
    keys,
  );
}

/** Of a range of accounts. A note covers every request up to its time, so the next is due once that has passed. */
export async function keysToNote(sql: Sql, after: number, upTo: number, horizon: number): Promise<string[]> {
  const rows = await sql.query<{ thumbprint: string }>(
    `SELECT thumbprint FROM accounts AS a WHERE a.id > ? AND a.id <= ?
       AND CASE WHEN ${IS_VOUCHED_OUTSIDE} AND ${NOTED} < ? THEN ${LAST_ENTRY} END > ${NOTED}`,
    [after, upTo, horizon],
  );
  return rows.map(({ thumbprint }) => thumbprint);
}
