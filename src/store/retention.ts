// Deletes wallets and devices that are no longer used. A pass walks through both tables, and starts once a day.
import { DAY } from '../protocol/time.js';
import { deleteAccounts } from './accounts.js';
import { type Database, marks, type Sql } from './database.js';
import type { DeviceRecord } from './device-record.js';
import { recordEvents } from './events.js';
import { IS_VOUCHED_OUTSIDE, keysToNote, noteEntries, SHORTEST_ENTRY } from './last-request.js';
import { readMark, writeMark } from './marks.js';

const KEYS_PER_STEP = 200;
const DONE = -1;
/** If no pass and pause take longer than this, some pass sees each status entry. */
const LONGEST_PASS = 15 * DAY;

/** The tables of a pass, each with the rows that may be idle. A device that has a wallet goes with that. */
const WALKS = [
  ['accounts', '(SELECT 1 FROM status_entries WHERE account_id = accounts.id LIMIT 1) IS NULL'],
  ['devices', '(SELECT 1 FROM accounts WHERE accounts.thumbprint = devices.thumbprint) IS NULL'],
] as const;

interface Row {
  thumbprint: string;
  id: number | null;
  registered_at: number | null;
  outside: 1 | null;
  noted: number | null;
  facts: string | null;
  revoked_at: number | null;
}

/** Of these keys, those without a status entry on which nothing has happened since `cutoff`. */
async function idleAmong(sql: Sql, keys: string[], cutoff: number): Promise<Row[]> {
  if (keys.length === 0) return [];
  const unseenUntil = (await readMark(sql, 'unseen until')) ?? 0;
  const rows = await sql.query<Row>(
    `SELECT k.column1 AS thumbprint, a.id, a.registered_at,
       CASE WHEN a.id IS NOT NULL AND ${IS_VOUCHED_OUTSIDE} THEN 1 END AS outside,
       (SELECT at_latest FROM last_requests WHERE account_id = a.id) AS noted,
       (SELECT facts FROM devices WHERE thumbprint = k.column1) AS facts,
       (SELECT revoked_at FROM revocations WHERE thumbprint = k.column1) AS revoked_at
     FROM (VALUES ${keys.map(() => '(?)').join(', ')}) AS k LEFT JOIN accounts AS a ON a.thumbprint = k.column1
     WHERE (SELECT 1 FROM status_entries WHERE account_id = a.id LIMIT 1) IS NULL`,
    keys,
  );
  return rows.filter(({ registered_at, outside, noted, facts, revoked_at }) => {
    const device: DeviceRecord | undefined = facts === null ? undefined : JSON.parse(facts);
    const lastToken = device && device.renewedAt + DAY;
    const traces = [registered_at, lastToken, device?.compromise?.at, noted, outside && unseenUntil, revoked_at];
    return traces.every((at) => (at ?? 0) < cutoff);
  });
}

export class Retention {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Notes from when on requests have left traces. Version 1 left none, so no period starts earlier. */
  async begin(now: number): Promise<void> {
    const time = Math.max(now, (await readMark(this.#database, 'horizon')) ?? now);
    const since = await readMark(this.#database, 'traced since');
    // One in the future is from a clock that was ahead.
    if (since === undefined || since > time + DAY)
      await this.#database.transaction(['retention'], (tx) => writeMark(tx, 'traced since', time));
  }

  /** Takes one step of a pass. `now` only dates the events. Answers whether the pass goes on. */
  async step(period: number, horizon: number, now: number): Promise<boolean> {
    const cutoff = horizon - period;
    const mayDelete = ((await readMark(this.#database, 'traced since')) ?? horizon) < cutoff;
    const started = (await readMark(this.#database, 'retention pass')) ?? 0;
    if (horizon - started > LONGEST_PASS) return this.#startPass(horizon, true);
    for (const [table, mayBeIdle] of WALKS) {
      const after = (await readMark(this.#database, `retention of ${table}`)) ?? DONE;
      if (after === DONE) continue;
      const page = await this.#database.query<{ id: number; candidate: string | null }>(
        `SELECT id, CASE WHEN ${mayBeIdle} THEN thumbprint END AS candidate FROM ${table}
         WHERE id > ? ORDER BY id LIMIT ${KEYS_PER_STEP}`,
        [after],
      );
      const last = page.at(-1)?.id;
      const candidates = mayDelete ? page.flatMap(({ candidate }) => candidate ?? []) : [];
      const due = table === 'accounts' && last ? await keysToNote(this.#database, after, last, horizon) : [];
      const keys = (await idleAmong(this.#database, candidates, cutoff)).map(({ thumbprint }) => thumbprint);
      await this.#database.transaction([...new Set([...keys, ...due]), 'retention'], async (tx) => {
        await noteEntries(tx, due);
        await erase(tx, await idleAmong(tx, keys, cutoff), now);
        // Another replica may have gone further.
        if ((await readMark(tx, `retention of ${table}`)) === after)
          await writeMark(tx, `retention of ${table}`, last ?? DONE);
      });
      return true;
    }
    return Math.abs(horizon - started) >= DAY && this.#startPass(horizon, false);
  }

  /** `isLate`: retention was off or stood still, and entries may have come and gone that no pass has seen. */
  async #startPass(horizon: number, isLate: boolean): Promise<true> {
    await this.#database.transaction(['retention'], async (tx) => {
      // Those that are left may go before this pass gets to them.
      if (isLate) await writeMark(tx, 'unseen until', horizon + LONGEST_PASS - SHORTEST_ENTRY);
      await writeMark(tx, 'retention pass', horizon);
      for (const [table] of WALKS) await writeMark(tx, `retention of ${table}`, 0);
    });
    return true;
  }
}

/** A revocation stays, so that its key can never register again. */
async function erase(sql: Sql, idle: Row[], now: number): Promise<void> {
  if (idle.length === 0) return;
  const keysOf = (rows: Row[]): string[] => rows.map(({ thumbprint }) => thumbprint);
  await recordEvents(sql, keysOf(idle.filter(({ id }) => id !== null)), { type: 'wallet.deleted' }, now);
  await sql.query(`DELETE FROM devices WHERE thumbprint IN (${marks(idle)})`, keysOf(idle));
  await deleteAccounts(
    sql,
    idle.flatMap(({ id }) => id ?? []),
  );
}
