// On PostgreSQL, requests queue behind a statement that waits for a whole table. So it gives up soon, and tries again.
import { setTimeout as sleep } from 'node:timers/promises';

export const LOCK_TIMEOUT = '200ms';
export const WAIT_BRIEFLY = `SET LOCAL lock_timeout = '${LOCK_TIMEOUT}'`;
const TRIES = 10;

const isLockTimeout = (error: unknown): boolean =>
  ((error as Error).cause as { code?: string } | undefined)?.code === '55P03';

/** Repeats a transaction that has run `WAIT_BRIEFLY`, while it finds `tables` in use. */
export async function betweenRequests<T>(tables: string, transaction: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await transaction();
    } catch (error) {
      if (!isLockTimeout(error)) throw error;
      if (tries === TRIES)
        throw new Error(`a long transaction, such as a backup, uses ${tables}; run \`migrate\` again after it`);
    }
    await sleep(300);
  }
}
