import { type Database, insert, marks, type Transaction } from './database.js';

export interface StatusList {
  id: number;
  /** The last part of its URI. */
  name: string;
  /** All before that, as it was when the list was made. */
  baseUri: string;
  /** The key of its permutation, in base64url. */
  secret: string;
  size: number;
  /** Counts the changes, and is committed in that order. */
  revision: number;
}

export type Run = [firstPosition: number, count: number];

export interface LeaseRequest {
  /** The list to make if the newest one is full or unlike this. */
  blank: Omit<StatusList, 'id' | 'revision'>;
  least: number;
  most: number;
  /** The latest `client_status.exp` that these positions may get. */
  expiresAt: number;
  now: number;
}

const COLUMNS = 'id, name, base_uri AS "baseUri", secret, size, revision';

/** Gives each list a new revision that holds its runs. */
export async function invalidateRuns(tx: Transaction, runs: Map<number, Run[]>): Promise<void> {
  if (runs.size === 0) return;
  // The last lock that any transaction takes, so it cannot deadlock.
  await tx.lock(['status lists']);
  const ids = [...runs.keys()];
  const lists = await tx.query<{ id: number; revision: number }>(
    `UPDATE status_lists SET revision = revision + 1 WHERE id IN (${marks(ids)}) RETURNING id, revision`,
    ids,
  );
  const rows = lists.map(({ id, revision }) => [id, revision, JSON.stringify(runs.get(id))]);
  await insert(tx, 'invalidations (list_id, revision, runs)', rows);
}

/** Turns the accounts' entries invalid, and forgets whose they were. The caller holds their keys' locks. */
export async function invalidateEntries(tx: Transaction, accountIds: number[]): Promise<void> {
  if (accountIds.length === 0) return;
  const entries = await tx.query<{ list_id: number; first_position: number; positions: number }>(
    `DELETE FROM status_entries WHERE account_id IN (${marks(accountIds)}) RETURNING list_id, first_position, positions`,
    accountIds,
  );
  const runs = new Map<number, Run[]>();
  for (const { list_id, first_position, positions } of entries) {
    if (!runs.has(list_id)) runs.set(list_id, []);
    runs.get(list_id)?.push([first_position, positions]);
  }
  await invalidateRuns(tx, runs);
}

export class StatusLists {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Positions that no one else gets, whatever crashes: the list's counter moves before any is used. */
  lease({ blank, least, most, expiresAt, now }: LeaseRequest): Promise<{ list: StatusList; run: Run }> {
    type Row = StatusList & { next_position: number; expires_at: number };
    const returned = `${COLUMNS}, next_position, expires_at`;
    return this.#database.transaction(['status lists'], async (tx) => {
      let [list] = await tx.query<Row>(
        `SELECT ${returned} FROM status_lists WHERE base_uri = ? AND size = ? ORDER BY id DESC LIMIT 1`,
        [blank.baseUri, blank.size],
      );
      if (!list || list.next_position + least > list.size || list.expires_at <= now) {
        [list] = (await tx.query<Row>(
          `INSERT INTO status_lists (name, base_uri, secret, size, next_position, leased_at, revision, expires_at)
           VALUES (?, ?, ?, ?, 0, 0, 0, 0) RETURNING ${returned}`,
          [blank.name, blank.baseUri, blank.secret, blank.size],
        )) as [Row];
      }
      const count = Math.min(most, list.size - list.next_position);
      await tx.query('UPDATE status_lists SET next_position = ?, leased_at = ?, expires_at = ? WHERE id = ?', [
        list.next_position + count,
        now,
        Math.max(list.expires_at, expiresAt),
        list.id,
      ]);
      return { list, run: [list.next_position, count] };
    });
  }

  /** A list is served through the second of its last entry's `client_status.exp`. */
  async find(name: string, now: number): Promise<StatusList | undefined> {
    const text = `SELECT ${COLUMNS} FROM status_lists WHERE name = ? AND expires_at >= ?`;
    return (await this.#database.query<StatusList>(text, [name, now]))[0];
  }

  async uris(now: number): Promise<string[]> {
    const text = 'SELECT base_uri || name AS uri FROM status_lists WHERE expires_at >= ? ORDER BY id';
    return (await this.#database.query<{ uri: string }>(text, [now])).map(({ uri }) => uri);
  }

  /** The runs of the revisions after `from`, up to `to`. */
  async invalidRuns(listId: number, from: number, to: number): Promise<Run[]> {
    const rows = await this.#database.query<{ runs: string }>(
      'SELECT runs FROM invalidations WHERE list_id = ? AND revision > ? AND revision <= ?',
      [listId, from, to],
    );
    if (rows.length !== to - from) throw new Error('a revision of a status list is missing');
    return rows.flatMap(({ runs }) => JSON.parse(runs));
  }

  /** The number of lists, and the share of the newest one that is leased. */
  async usage(): Promise<{ lists: number; newestUsed: number }> {
    const [row] = await this.#database.query<{ lists: number; next_position: number; size: number }>(
      'SELECT (SELECT count(*) FROM status_lists) AS lists, next_position, size FROM status_lists ORDER BY id DESC LIMIT 1',
    );
    return { lists: row?.lists ?? 0, newestUsed: row ? row.next_position / row.size : 0 };
  }
}
