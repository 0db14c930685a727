// Versions that cannot exist yet. A phone that claims one has a fault, which an update may correct.
import semver from 'semver';
import type { DeviceFacts } from '../store/device-record.js';

/** How many months before `now` a patch level (YYYYMM) is. Negative if it lies ahead. */
export function patchAge(patchLevel: number, now: number): number {
  const today = new Date(now * 1000);
  return (today.getUTCFullYear() - Math.floor(patchLevel / 100)) * 12 + (today.getUTCMonth() + 1 - (patchLevel % 100));
}

/** Makers ship a month's patches some days before it begins. */
export const isFuturePatch = (patchLevel: number, now: number): boolean => patchAge(patchLevel, now) < -1;

/** Android 16 and iOS 26 came out in 2025, and one follows each year. One more is left as room. */
export function isFutureOs({ platform, osVersion }: Pick<DeviceFacts, 'platform' | 'osVersion'>, now: number): boolean {
  const years = new Date(now * 1000).getUTCFullYear() - 2025;
  return semver.major(osVersion) > (platform === 'ios' ? 26 : 16) + years + 1;
}
