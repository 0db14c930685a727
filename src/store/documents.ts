// Lists that every process keeps in memory, and reads again when their revision changes.
import { type Action, type Attribution, recordAudit } from './audit.js';
import type { Database } from './database.js';

export type DocumentName = 'google_revocations' | 'leaked_keys' | 'vulnerable_classes';

export interface DocumentHead {
  name: DocumentName;
  revision: number;
  updatedAt: number;
}

const PUT = `INSERT INTO documents (name, revision, updated_at, body) VALUES (?, 1, ?, ?) ON CONFLICT (name)
  DO UPDATE SET revision = documents.revision + 1, updated_at = excluded.updated_at, body = excluded.body`;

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

  /** An older copy never replaces a newer one. */
  async replace(name: DocumentName, entries: unknown[], updatedAt: number): Promise<void> {
    await this.#database.transaction([name], (tx) =>
      tx.query(`${PUT} WHERE documents.updated_at <= excluded.updated_at`, [name, updatedAt, JSON.stringify(entries)]),
    );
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
