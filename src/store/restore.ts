import { HOUR } from '../protocol/time.js';
import { type Attribution, recordAudit } from './audit.js';
import type { Database } from './database.js';
import { invalidateRuns } from './invalidation.js';
import { readMark } from './marks.js';
import { LISTS_LOCK, type Run } from './status-lists.js';

/**
 * Makes a restored backup safe. Positions that it knows no owner of may have been given out since, to wallets
 * that could never be revoked. So every list that was still in use is closed, and those positions turn invalid.
 * Sweeps that were under way are cancelled. Answers the names of these lists.
 */
export function closeListsAfterRestore(database: Database, by: Attribution): Promise<string[]> {
  return database.transaction([LISTS_LOCK], async (tx) => {
    // A lease ends with its hour, so an older list had no positions in anyone's hands. The horizon stands in for a
    // latest lease that a wrong clock has dated ahead.
    const [latest] = await tx.query<{ at: number | null }>('SELECT max(leased_at) AS at FROM status_lists');
    const backupTime = Math.min(latest?.at ?? 0, (await readMark(tx, 'horizon')) ?? by.at);
    const lists = await tx.query<{ id: number; name: string; size: number }>(
      `SELECT id, name, size FROM status_lists
       WHERE id IN (SELECT max(id) FROM status_lists GROUP BY base_uri, size, is_long)
          OR leased_at > ?`,
      [backupTime - 2 * HOUR],
    );
    for (const { id, size } of lists) {
      const owned = await tx.query<{ first_position: number; positions: number }>(
        'SELECT first_position, positions FROM status_entries WHERE list_id = ? ORDER BY first_position',
        [id],
      );
      const gaps: Run[] = [];
      let next = 0;
      for (const { first_position, positions } of [...owned, { first_position: size, positions: 0 }]) {
        if (first_position > next) gaps.push([next, first_position - next]);
        next = first_position + positions;
      }
      await invalidateRuns(tx, new Map([[id, gaps]]));
      await tx.query('UPDATE status_lists SET next_position = size WHERE id = ?', [id]);
    }
    // Nobody can tell any more whether a sweep that the backup shows as running was cancelled afterwards.
    await tx.query("UPDATE jobs SET state = 'cancelled' WHERE kind = 'sweep' AND state = 'running'");
    const names = lists.map(({ name }) => name);
    await recordAudit(tx, 'close-list', names, by);
    return names;
  });
}
