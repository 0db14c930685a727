// A provider that has lost its certification revokes every wallet.
import { setTimeout as sleep } from 'node:timers/promises';
import { PAUSE_MS, REVOCATIONS_PER_TRANSACTION } from '../devices/sweep.js';
import type { Attribution } from '../store/audit.js';
import type { Store } from '../store/store.js';

/** Wallets, and devices that have none. */
export async function countUnrevoked({ closure }: Store): Promise<number> {
  let count = 0;
  for await (const keys of closure.unrevokedKeys()) count += keys.length;
  return count;
}

/** Answers how many it revoked. After an interruption, another call revokes the rest. */
export async function closeDown(
  store: Store,
  by: () => Attribution,
  onProgress?: (revoked: number) => void,
): Promise<number> {
  await store.closure.close(by());
  let revoked = 0;
  for await (const keys of store.closure.unrevokedKeys()) {
    while (keys.length > 0) {
      const group = keys.splice(0, REVOCATIONS_PER_TRANSACTION);
      revoked += (await store.accounts.revoke(group, { ...by(), cause: 'provider_closed' })).length;
      await sleep(PAUSE_MS);
    }
    onProgress?.(revoked);
  }
  while (await store.resumeInvalidation());
  return revoked;
}
