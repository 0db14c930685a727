// The outbox. An event is stored in the transaction that causes it, once for each receiver that the database knows,
// so a process needs no webhook in its own settings. No time in here decides when an event is sent.
import { randomBytes } from 'node:crypto';
import type { RevocationCause } from '../protocol/codes.js';
import { DAY, isoTime } from '../protocol/time.js';
import { type Attribution, recordAudit } from './audit.js';
import { type Database, insert, marks, type Sql } from './database.js';
import { readMark } from './marks.js';

/** An event starts in lane 0, and moves on by one with each failed delivery, up to the last. */
export const LANES = [0, 1, 2, 3] as const;
/** A receiver that no server has named for this long is forgotten, with its backlog. */
export const UNNAMED_FOR = 30 * DAY;
/** Counting further would take longer than a scrape may. */
export const MAX_COUNTED = 1_000_000;
const MAX_MDVM_IDS = 100;
const ROWS_PER_STEP = 1000;
const RETIRED = 0;

export type News = { type: 'wallet.revoked'; cause: RevocationCause } | { type: 'wallet.deleted'; cause?: undefined };

export interface StoredEvent {
  /** The `webhook-id`. */
  id: string;
  body: string;
}

/** The process that delivers to a receiver. It shows that it lives by counting `beat` up. */
export interface Turn {
  /** Empty while it is nobody's turn. */
  holder: string;
  beat: number;
}

export interface Backlog {
  receiver: string;
  /** Up to `MAX_COUNTED`. */
  events: number;
  oldestAt: number | undefined;
}

/** Tells of these keys' wallets and devices, so it runs before they are erased. A key that has neither is no news. */
export async function recordEvents(sql: Sql, thumbprints: string[], { type, cause }: News, at: number): Promise<void> {
  if (thumbprints.length === 0) return;
  const receivers = await sql.query<{ name: string }>(`SELECT name FROM receivers WHERE named_at > ${RETIRED}`);
  if (receivers.length === 0) return;
  const among = `thumbprint IN (${marks(thumbprints)})`;
  const names = await sql.query<{ thumbprint: string; wb_wi_id: string | null; mdvm_wi_id: string | null }>(
    `SELECT thumbprint, NULL AS wb_wi_id, mdvm_wi_id FROM devices WHERE ${among} UNION ALL
     SELECT thumbprint, wb_wi_id, mdvm_wi_id FROM accounts LEFT JOIN mdvm_ids ON account_id = id WHERE ${among}`,
    [...thumbprints, ...thumbprints],
  );
  const rows = [...new Set(names.map(({ thumbprint }) => thumbprint))].flatMap((key) => {
    const own = names.filter(({ thumbprint }) => thumbprint === key);
    const data = {
      wb_wi_id: own.find(({ wb_wi_id }) => wb_wi_id)?.wb_wi_id ?? null,
      mdvm_wi_ids: [...new Set(own.flatMap(({ mdvm_wi_id }) => mdvm_wi_id ?? []))].slice(0, MAX_MDVM_IDS),
      cause,
    };
    // Ids sort by time, so that the oldest go first.
    const id = `msg_${at.toString(16).padStart(10, '0')}${randomBytes(12).toString('hex')}`;
    const body = JSON.stringify({ type, timestamp: isoTime(at), data });
    return receivers.map(({ name }) => [name, 0, id, at, body]);
  });
  await insert(sql, 'events (receiver, lane, id, created_at, body)', rows);
}

export class Events {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** From now on, events are stored for these receivers too. It writes only what is news. */
  async name(receivers: string[], now: number): Promise<void> {
    if (receivers.length === 0) return;
    const horizon = (await readMark(this.#database, 'horizon')) ?? now;
    const current = await this.#database.query(
      `SELECT 1 FROM receivers WHERE name IN (${marks(receivers)}) AND named_at BETWEEN ? AND ?`,
      [...receivers, horizon - DAY, horizon],
    );
    if (current.length === receivers.length) return;
    const rows = receivers.map((name) => [name, horizon, '', 0]);
    const onRepeat = 'ON CONFLICT (name) DO UPDATE SET named_at = excluded.named_at';
    await this.#database.transaction(['receivers'], (tx) =>
      insert(tx, 'receivers (name, named_at, holder, beat)', rows, onRepeat),
    );
  }

  /** Nothing, for a receiver that the database does not know. */
  async turnOf(receiver: string): Promise<(Turn & { hasEvents: boolean }) | undefined> {
    const [row] = await this.#database.query<Turn & { waiting: 1 | null }>(
      `SELECT holder, beat, (SELECT 1 FROM events WHERE receiver = name ORDER BY lane, id LIMIT 1) AS waiting
       FROM receivers WHERE name = ? AND named_at > ${RETIRED}`,
      [receiver],
    );
    return row && { holder: row.holder, beat: row.beat, hasEvents: row.waiting !== null };
  }

  /** Takes or keeps the turn. It fails if that is another's, and has moved on from `seen`. */
  async claimTurn(receiver: string, seen: Turn, holder: string): Promise<boolean> {
    const changed = await this.#database.transaction([], (tx) =>
      tx.query(
        `UPDATE receivers SET holder = ?, beat = beat + 1
         WHERE name = ? AND (holder = ? OR (holder = ? AND beat = ?)) RETURNING 1`,
        [holder, receiver, holder, seen.holder, seen.beat],
      ),
    );
    return changed.length > 0;
  }

  async giveUpTurn(receiver: string, holder: string): Promise<void> {
    await this.#database.transaction([], (tx) =>
      tx.query("UPDATE receivers SET holder = '' WHERE name = ? AND holder = ?", [receiver, holder]),
    );
  }

  /**
   * The next events of a lane, while it is `holder`'s turn. An event can be read before a standby has it, and a
   * failover would then undo what was announced. So this writes too: its commit waits for all that it has read.
   */
  take(receiver: string, holder: string, lane: number, after: string, limit: number): Promise<StoredEvent[]> {
    return this.#database.transaction([], async (tx) => {
      const events = await tx.query<StoredEvent>(
        'SELECT id, body FROM events WHERE receiver = ? AND lane = ? AND id > ? ORDER BY id LIMIT ?',
        [receiver, lane, after, limit],
      );
      if (events.length === 0) return [];
      const held = await tx.query('UPDATE receivers SET beat = beat + 1 WHERE name = ? AND holder = ? RETURNING 1', [
        receiver,
        holder,
      ]);
      return held.length > 0 ? events : [];
    });
  }

  settle(receiver: string, lane: number, delivered: string[], failed: string[]): Promise<void> {
    const among = (ids: string[]): string => `receiver = ? AND lane = ? AND id IN (${marks(ids)})`;
    return this.#database.transaction([`events of ${receiver}`], async (tx) => {
      if (delivered.length > 0)
        await tx.query(`DELETE FROM events WHERE ${among(delivered)}`, [receiver, lane, ...delivered]);
      if (failed.length > 0 && lane < LANES.length - 1)
        await tx.query(`UPDATE events SET lane = lane + 1 WHERE ${among(failed)}`, [receiver, lane, ...failed]);
    });
  }

  async backlogs(): Promise<Backlog[]> {
    const text = `SELECT name FROM receivers WHERE named_at > ${RETIRED} ORDER BY name`;
    const backlogs: Backlog[] = [];
    for (const { name } of await this.#database.query<{ name: string }>(text)) {
      const [row] = await this.#database.query<{ events: number; at: number | null }>(
        `SELECT (SELECT count(*) FROM (SELECT 1 FROM events WHERE receiver = ? LIMIT ${MAX_COUNTED}) AS e) AS events,
           min((SELECT created_at FROM events WHERE receiver = ? AND lane = l.column1 ORDER BY id LIMIT 1)) AS at
         FROM (VALUES (${LANES.join('), (')})) AS l`,
        [name, name],
      );
      backlogs.push({ receiver: name, events: row?.events ?? 0, oldestAt: row?.at ?? undefined });
    }
    return backlogs;
  }

  /** No more events are stored for the receiver. Its backlog goes to `heir`, or else upkeep drops it. */
  async retire(receiver: string, heir: string | undefined, by: Attribution): Promise<void> {
    for (let isMoreLeft = heir !== undefined; isMoreLeft; ) isMoreLeft = await this.#moveSome(receiver, heir as string);
    await this.#database.transaction(['receivers'], async (tx) => {
      await tx.query(`UPDATE receivers SET named_at = ${RETIRED} WHERE name = ?`, [receiver]);
      await recordAudit(tx, 'retire-receiver', [receiver], by);
    });
  }

  /** Takes one step in forgetting receivers that are retired or long unnamed. Answers whether there was one. */
  async dropUnnamed(horizon: number): Promise<boolean> {
    const text = 'SELECT name FROM receivers WHERE named_at < ? LIMIT 1';
    if ((await this.#database.query(text, [horizon - UNNAMED_FOR])).length === 0) return false;
    await this.#database.transaction(['receivers'], async (tx) => {
      const [receiver] = await tx.query<{ name: string }>(text, [horizon - UNNAMED_FOR]);
      if (receiver && (await removeSome(tx, receiver.name)).length === 0)
        await tx.query('DELETE FROM receivers WHERE name = ?', [receiver.name]);
    });
    return true;
  }

  #moveSome(from: string, to: string): Promise<boolean> {
    return this.#database.transaction([`events of ${from}`, `events of ${to}`], async (tx) => {
      const events = await removeSome(tx, from);
      if (events.length === 0) return false;
      // Since the heir was named, it has got its own copy of each event.
      const ids = events.map(({ id }) => id);
      await tx.query(`DELETE FROM events WHERE receiver = ? AND lane IN (${LANES}) AND id IN (${marks(ids)})`, [
        to,
        ...ids,
      ]);
      const rows = events.map(({ id, created_at, body }) => [to, 0, id, created_at, body]);
      await insert(tx, 'events (receiver, lane, id, created_at, body)', rows);
      return true;
    });
  }
}

function removeSome(sql: Sql, receiver: string): Promise<(StoredEvent & { created_at: number })[]> {
  return sql.query(
    `DELETE FROM events WHERE (receiver, lane, id) IN
       (SELECT receiver, lane, id FROM events WHERE receiver = ? LIMIT ${ROWS_PER_STEP}) RETURNING id, created_at, body`,
    [receiver],
  );
}
