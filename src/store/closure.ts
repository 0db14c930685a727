// Closing down. One mark makes every key count as revoked; then each wallet is revoked in the usual way.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Attribution, recordAudit } from './audit.js';
import type { Database } from './database.js';
import { readMark, writeMark } from './marks.js';

const PAGE = 1000;

/** Each table that holds keys, and which of its rows an earlier one has not covered. */
const WALKS = [
  ['accounts', '1 = 1'],
  ['devices', '(SELECT 1 FROM accounts WHERE accounts.thumbprint = devices.thumbprint) IS NULL'],
] as const;

export class Closure {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  closedAt(): Promise<number | undefined> {
    return readMark(this.#database, 'closed');
  }

  /** Once this has answered, no registration or issuance commits any more. */
  close(by: Attribution): Promise<void> {
    return this.#database.transaction([], async (tx) => {
      // Every admission reads `marks`, so this waits for those under way, and later ones see the mark.
      if (this.#database.dialect === 'postgres') await tx.query('LOCK TABLE marks');
      await writeMark(tx, 'closed', (await readMark(tx, 'closed')) ?? by.at);
      await recordAudit(tx, 'close-down', ['all wallets'], by);
    });
  }

  /** The keys of all wallets and devices that are not revoked, a page at a time. */
  async *unrevokedKeys(): AsyncGenerator<string[]> {
    for (const [table, isUncovered] of WALKS) {
      for (let after: number | undefined = 0; after !== undefined; await nextTurn()) {
        const page: { id: number; open: string | null }[] = await this.#database.query(
          `SELECT id, CASE WHEN ${isUncovered}
             AND (SELECT 1 FROM revocations WHERE revocations.thumbprint = ${table}.thumbprint) IS NULL
             THEN thumbprint END AS open
           FROM ${table} WHERE id > ? ORDER BY id LIMIT ${PAGE}`,
          [after],
        );
        after = page.at(-1)?.id;
        yield page.flatMap(({ open }) => open ?? []);
      }
    }
  }
}
