// Lists that every process keeps in memory, and reads again when their revision changes.
import { type Action, type Attribution, recordAudit } from './audit.js';
import type { Database } from './database.js';

export type DocumentName = 'google_revocations' | 'google_revocations.times' | 'leaked_keys' | 'vulnerable_classes';

export interface DocumentHead {
  name: DocumentName;
  revision: number;
  updatedAt: number;
}

const PUT = `INSERT INTO documents (name, revision, updated_at, body) VALUES (?, 1, ?, ?) ON CONFLICT (name)
  DO UPDATE SET revision = documents.revision + 1, updated_at = excluded.updated_at, body = excluded.body`;

/** More than there are replicas, so that one with a wrong clock cannot crowd out the others' times. */
const MAX_TIMES = 100;

export class Documents {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  heads(): Promise<DocumentHead[]> {
    return this.#database.query('SELECT name, revision, updated_at AS "updatedAt" FROM documents ORDER BY name');
  }

  async entries<Entry>(name: DocumentName): Promise<Entry[]> {
    const [row] = await this.#database.query<{ body: string }>('SELECT body FROM documents WHERE name = ?', [name]);
    return row ? JSON.parse(row.body) : [];
  }

  /** The times that the latest copies were dated with, in the order of writing. A wrong clock may have set any. */
  async times(name: 'google_revocations', from: Pick<Database, 'query'> = this.#database): Promise<number[]> {
    const [earlier] = await from.query<{ body: string }>('SELECT body FROM documents WHERE name = ?', [
      `${name}.times`,
    ]);
    const [latest] = await from.query<{ at: number }>('SELECT updated_at AS at FROM documents WHERE name = ?', [name]);
    return [...(earlier ? JSON.parse(earlier.body) : []), ...(latest ? [latest.at] : [])];
  }

  /** The last writer wins, whatever its clock says. The earlier times are kept for readers whose clocks differ. */
  async replace(name: 'google_revocations', entries: unknown[], updatedAt: number): Promise<void> {
    await this.#database.transaction([name], async (tx) => {
      const earlier = (await this.times(name, tx)).filter((time) => time !== updatedAt).slice(-MAX_TIMES);
      await tx.query(PUT, [`${name}.times`, updatedAt, JSON.stringify(earlier)]);
      await tx.query(PUT, [name, updatedAt, JSON.stringify(entries)]);
    });
  }

  /** An operator's change. `edit` answers the new entries and what it changed; so does this, for the latter. */
  edit<Entry>(
    name: DocumentName,
    action: Action,
    by: Attribution,
    edit: (entries: Entry[]) => { entries: Entry[]; changed: string[] },
  ): Promise<string[]> {
    return this.#database.transaction([name], async (tx) => {
      const [row] = await tx.query<{ body: string }>('SELECT body FROM documents WHERE name = ?', [name]);
      const { entries, changed } = edit(row ? JSON.parse(row.body) : []);
      await tx.query(PUT, [name, by.at, JSON.stringify(entries)]);
      await recordAudit(tx, action, changed, by);
      return changed;
    });
  }
}
