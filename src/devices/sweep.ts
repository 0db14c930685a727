// Walks through all registered devices, in bounded memory.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Attribution } from '../store/audit.js';
import type { DeviceFacts } from '../store/device-record.js';
import type { Store } from '../store/store.js';
import type { Judge } from './threats.js';

/** Small enough that issuance never waits long for one of its keys. */
export const REVOCATIONS_PER_TRANSACTION = 100;
/** SQLite's one write lock is not fair, so a server that waits for it needs a gap. */
export const PAUSE_MS = 5;

export interface SweepReport {
  /** Devices that are not revoked. */
  scanned: number;
  /** Blocked until a renewal shows the fix. */
  fixable: number;
  unfixable: number;
  /** Of the unfixable ones. 0 in a dry run. */
  revoked: number;
  causes: Record<string, number>;
  /** With `mdvm.max_sweep_percent`: how many devices that is. */
  limit?: number;
}

export const isOverLimit = ({ unfixable, limit }: SweepReport): boolean => limit !== undefined && unfixable > limit;

/** All that it takes to go on with a sweep. */
export interface SweepPosition {
  isRevoking: boolean;
  /** The id of the last device that was judged. */
  after: number;
  report: SweepReport;
}

export const emptyReport = (): SweepReport => ({ scanned: 0, fixable: 0, unfixable: 0, revoked: 0, causes: {} });

export interface SweepOptions {
  /** Without it, the sweep is a dry run. */
  revokeAs?: () => Attribution;
  from?: SweepPosition;
  onProgress?: (position: SweepPosition) => unknown;
}

export async function sweep(
  store: Store,
  judge: Judge,
  { revokeAs, from, onProgress }: SweepOptions = {},
): Promise<SweepReport> {
  const report = from ? structuredClone(from.report) : emptyReport();
  const cursor = { after: from?.after ?? 0 };
  const isStillUnfixable = (device: DeviceFacts): boolean => judge(device)?.isFixable === false;
  for await (const page of store.devices.pages(cursor)) {
    const condemned = new Map<string, string[]>();
    for (const { thumbprint, device } of page.filter(({ isRevoked }) => !isRevoked)) {
      report.scanned++;
      const finding = judge(device);
      if (!finding) continue;
      report[finding.isFixable ? 'fixable' : 'unfixable']++;
      report.causes[finding.cause] = (report.causes[finding.cause] ?? 0) + 1;
      if (!finding.isFixable) condemned.set(finding.cause, [...(condemned.get(finding.cause) ?? []), thumbprint]);
    }
    for (const [cause, keys] of condemned) {
      while (revokeAs && keys.length > 0) {
        const by = revokeAs();
        const group = keys.splice(0, REVOCATIONS_PER_TRANSACTION);
        const revoked = await store.accounts.revoke(
          group,
          { ...by, reason: `${by.reason} (${cause})`, cause: 'device_vulnerable' },
          isStillUnfixable,
        );
        report.revoked += revoked.length;
        await sleep(PAUSE_MS);
      }
    }
    await onProgress?.({ isRevoking: Boolean(revokeAs), ...cursor, report });
  }
  return report;
}
