// Walks through all registered devices, in bounded memory.
import { setTimeout as sleep } from 'node:timers/promises';
import semver from 'semver';
import type { Platform } from '../protocol/claims.js';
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

export interface SweepOptions {
  /** Without it, the sweep is a dry run. */
  revokeAs?: () => Attribution;
  onProgress?: (report: SweepReport) => void;
}

export async function sweep(
  store: Store,
  judge: Judge,
  { revokeAs, onProgress }: SweepOptions = {},
): Promise<SweepReport> {
  const report: SweepReport = { scanned: 0, fixable: 0, unfixable: 0, revoked: 0, causes: {} };
  const isStillUnfixable = (device: DeviceFacts): boolean => judge(device)?.isFixable === false;
  for await (const page of store.devices.pages()) {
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
    onProgress?.(report);
  }
  return report;
}

export interface FleetGroup {
  platform: Platform;
  /** The major version. */
  os: number;
  /** YYYY-MM, on Android. */
  patch_level: string | null;
  devices: number;
}

export const monthOf = (patchLevel: number | undefined): string | null =>
  patchLevel?.toString().replace(/\d\d$/, '-$&') ?? null;

/** Devices that are not revoked, by platform, OS and patch level. */
export async function countFleet(store: Store): Promise<FleetGroup[]> {
  const groups = new Map<string, FleetGroup>();
  for await (const page of store.devices.pages()) {
    for (const { device } of page.filter(({ isRevoked }) => !isRevoked)) {
      const kind = {
        platform: device.platform,
        os: semver.major(device.osVersion),
        patch_level: monthOf(device.patchLevel),
      };
      const key = Object.values(kind).join();
      groups.set(key, { ...kind, devices: (groups.get(key)?.devices ?? 0) + 1 });
    }
  }
  return [...groups.values()].sort(
    (a, b) =>
      a.platform.localeCompare(b.platform) || b.os - a.os || String(b.patch_level).localeCompare(String(a.patch_level)),
  );
}
