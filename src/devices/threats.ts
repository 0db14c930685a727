// What is known against devices: Google's revocation list, leaked keys and vulnerable classes.
import { isDeepStrictEqual } from 'node:util';
import { parseSource } from '../config/document.js';
import { readText } from '../config/files.js';
import type { Settings } from '../config/settings.js';
import { Refusal } from '../protocol/codes.js';
import { sha256 } from '../protocol/encoding.js';
import type { DeviceFacts } from '../store/device-record.js';
import type { DocumentHead, Documents } from '../store/documents.js';
import { siftSerials } from './leaked-keys.js';
import { ageOf, parseLeakedKeys, type SerialStatus } from './serial-lists.js';
import { classMatcher, readClasses, type VulnerableClass } from './vulnerable-classes.js';

export interface Finding {
  isFixable: boolean;
  /** The class or list. It never names the device. */
  cause: string;
}

export type Judge = (device: DeviceFacts) => Finding | undefined;

export interface OperatorLists {
  classes: VulnerableClass[];
  leakedKeys: string[];
}

/** The worst finding against a device. */
export function judgeBy({ classes, leakedKeys }: OperatorLists, google: SerialStatus[] = []): Judge {
  const matchingClasses = classMatcher(classes);
  const leaked = new Set(siftSerials(leakedKeys).counted);
  const [revoked, suspended] = ['REVOKED', 'SUSPENDED'].map(
    (wanted) => new Set(google.filter(([, status]) => status === wanted).map(([serial]) => serial)),
  ) as [Set<string>, Set<string>];
  return (device) => {
    // The first serial is the leaf's, which the phone chooses, and which is 1 on all of them.
    const latest = device.serials.slice(1);
    // A clean chain at renewal lifts a suspension. It cannot vouch for an auth key that a leaked key attested.
    const everUsed = [...device.authKeySerials.slice(1), ...latest];
    if (everUsed.some((serial) => revoked.has(serial))) return { isFixable: false, cause: 'a key that Google revoked' };
    if (everUsed.some((serial) => leaked.has(serial))) return { isFixable: false, cause: 'a leaked key' };
    const found = matchingClasses(device);
    const worst = found.find(({ classification }) => classification === 'UNFIXABLE') ?? found[0];
    if (worst) return { isFixable: worst.classification === 'FIXABLE', cause: `class ${worst.id}` };
    if (latest.some((serial) => suspended.has(serial)))
      return { isFixable: true, cause: 'a key that Google suspended' };
    return undefined;
  };
}

/** For old records: a finding is unfixable only if it would also hold after any update. */
export function allowingForUpdates(judge: Judge): Judge {
  return (device) => {
    const finding = judge(device);
    if (finding?.isFixable !== false) return finding;
    const updated = judge({
      ...device,
      osVersion: '9999.0.0',
      patchLevel: 999_912,
      appVersion: Number.MAX_SAFE_INTEGER,
    });
    return updated?.isFixable === false ? updated : { ...finding, isFixable: true };
  };
}

export function readOperatorLists(classFiles: string[], leakedKeysFile: string | undefined): OperatorLists {
  return {
    classes: classFiles.flatMap((file) => readClasses(parseSource(readText(file), file))),
    leakedKeys: leakedKeysFile ? parseLeakedKeys(readText(leakedKeysFile), leakedKeysFile) : [],
  };
}

export function readListFiles({ mdvm }: Settings): OperatorLists {
  return readOperatorLists(mdvm.vulnerable_classes, mdvm.android.leaked_keys);
}

/** The lists from the settings' files and from the database, held in memory. */
export class Threats {
  /** The share of the fleet that a sweep may revoke without a second word. */
  readonly maxSweepPercent: number | undefined;
  /** With the built-in MDVM off, nothing renews its records. */
  readonly areRecordsStale: boolean;
  readonly #documents: Documents;
  readonly #maxAge: number;
  readonly #needsGoogleList: boolean;
  #fromFiles: OperatorLists;
  #stored: OperatorLists = { classes: [], leakedKeys: [] };
  #google: SerialStatus[] = [];
  #googleTimes: number[] = [];
  #heads: DocumentHead[] = [];
  #judge: Judge;
  #lastSync: Promise<void> = Promise.resolve();

  constructor(settings: Settings, documents: Documents) {
    const { url, file, max_age } = settings.mdvm.android.revocation_list;
    this.#documents = documents;
    this.maxSweepPercent = settings.mdvm.max_sweep_percent;
    this.areRecordsStale = !settings.mdvm.enabled;
    this.#maxAge = max_age;
    this.#needsGoogleList = settings.mode === 'production' || Boolean(url ?? file);
    this.#fromFiles = readListFiles(settings);
    this.#judge = judgeBy(this.#fromFiles);
  }

  get lists(): { fromFiles: OperatorLists; stored: OperatorLists } {
    return { fromFiles: this.#fromFiles, stored: this.#stored };
  }

  get judge(): Judge {
    return this.#judge;
  }

  /** It changes whenever `judge` might judge otherwise. */
  get fingerprint(): string {
    const google = this.#google.map((entry) => JSON.stringify(entry)).sort();
    return sha256(JSON.stringify([this.lists, google, this.areRecordsStale])).toString('base64url');
  }

  /** Never negative. A copy that has only times in the future has no age, and counts as missing. */
  googleListAge(now: number): number | undefined {
    return ageOf(this.#googleTimes, now);
  }

  /** Only a sandbox that contacts nothing may lack the list, and only for simulated phones. */
  lacksGoogleList(now: number, isRealPhone = false): boolean {
    return (
      (this.#needsGoogleList || isRealPhone) && (this.googleListAge(now) ?? Number.POSITIVE_INFINITY) > this.#maxAge
    );
  }

  /** Throws if the lists condemn the device, or are too old to clear it. */
  check(device: DeviceFacts, now: number, isRealPhone = false): void {
    if (device.platform === 'android' && this.lacksGoogleList(now, isRealPhone)) {
      const advice = this.#needsGoogleList ? 'try again later' : 'set mdvm.android.revocation_list to use real phones';
      throw new Refusal('MDVM_UNAVAILABLE', `the server has no recent copy of Google's revocation list; ${advice}`, {
        retryAfter: 60,
      });
    }
    const finding = this.#judge(device);
    if (!finding) return;
    const description = `this phone has a known vulnerability (${finding.cause})`;
    throw finding.isFixable
      ? new Refusal(
          'DEVICE_VULNERABLE_FIXABLE',
          `${description}; install the latest system update and app version, and try again`,
        )
      : new Refusal('DEVICE_VULNERABLE_UNFIXABLE', `${description} that no update fixes; use another phone`);
  }

  replaceFiles(lists: OperatorLists): void {
    this.#fromFiles = lists;
    this.#rebuild();
  }

  /** Reads the stored lists again if one has changed. One at a time, so that an older read never wins. */
  sync(): Promise<void> {
    this.#lastSync = this.#lastSync.catch(() => {}).then(() => this.#read());
    return this.#lastSync;
  }

  async #read(): Promise<void> {
    const heads = await this.#documents.heads();
    if (isDeepStrictEqual(heads, this.#heads)) return;
    // Before the entries, so that a new time never vouches for old ones.
    const googleTimes = await this.#documents.times('google_revocations');
    this.#google = await this.#documents.entries('google_revocations');
    this.#stored = {
      classes: await this.#documents.entries('vulnerable_classes'),
      leakedKeys: await this.#documents.entries('leaked_keys'),
    };
    this.#googleTimes = googleTimes;
    this.#heads = heads;
    this.#rebuild();
  }

  #rebuild(): void {
    const both = [this.#fromFiles, this.#stored];
    const lists = {
      classes: both.flatMap(({ classes }) => classes),
      leakedKeys: both.flatMap(({ leakedKeys }) => siftSerials(leakedKeys).counted),
    };
    this.#judge = judgeBy(lists, this.#google);
  }
}
