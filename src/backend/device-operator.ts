// What an operator can do about the fleet: keep the device lists, and sweep.
import { InputError } from '../config/input-error.js';
import { parseSerial } from '../config/kinds.js';
import type { Parts } from '../core/parts.js';
import { withCompromises } from '../devices/compromise.js';
import { countFleet, type FleetGroup } from '../devices/fleet.js';
import { siftNewSerials, siftSerials } from '../devices/leaked-keys.js';
import { isOverLimit, type SweepOptions, type SweepReport, sweep } from '../devices/sweep.js';
import { allowingForUpdates, type Judge, judgeBy, type OperatorLists } from '../devices/threats.js';
import { MAX_CLASSES, type VulnerableClass } from '../devices/vulnerable-classes.js';
import { Refusal } from '../protocol/codes.js';
import type { Attribution } from '../store/audit.js';

const MAX_LEAKED_KEYS = 100_000;

export interface ListsView {
  classes: VulnerableClass[];
  leaked_keys: string[];
}

export interface SweepRequest {
  /** With it, the sweep revokes the devices that no update can fix. */
  reason?: string;
  /** In place of all lists. */
  only?: OperatorLists;
  /** How many devices it may revoke although that is over the limit. */
  allow?: number;
  /** Whether devices that a renewal showed to be compromised count as unfixable. */
  compromised?: boolean;
}

export class DeviceOperator {
  readonly #parts: Pick<Parts, 'store' | 'threats'>;
  readonly #by: (reason: string) => Attribution;

  constructor(parts: Pick<Parts, 'store' | 'threats'>, by: (reason: string) => Attribution) {
    this.#parts = parts;
    this.#by = by;
  }

  fleet(): Promise<FleetGroup[]> {
    return countFleet(this.#parts.store);
  }

  async lists(): Promise<Record<'stored' | 'from_files', ListsView>> {
    const { threats } = this.#parts;
    await threats.sync();
    const view = ({ classes, leakedKeys }: OperatorLists): ListsView => ({ classes, leaked_keys: leakedKeys });
    return { stored: view(threats.lists.stored), from_files: view(threats.lists.fromFiles) };
  }

  /** The devices that these entries alone would hit. It changes nothing. */
  preview(only: OperatorLists): Promise<SweepReport> {
    return this.sweep({ only });
  }

  /** Throws at once what a sweep would refuse at its start. */
  checkSweep({ reason, only }: SweepRequest): void {
    if (reason !== undefined) this.#by(reason);
    else if (only) siftNewSerials(only.leakedKeys);
  }

  async sweep(options: SweepRequest & Pick<SweepOptions, 'from' | 'onProgress'>): Promise<SweepReport> {
    const { store, threats } = this.#parts;
    const { reason, only, allow = 0, compromised, from, onProgress } = options;
    this.checkSweep(options);
    await threats.sync();
    // One judge for both passes, so that a list that changes meanwhile cannot get past the count.
    const judge = this.#judge(only, compromised);
    if (reason === undefined || (threats.maxSweepPercent !== undefined && !from?.isRevoking)) {
      const found = this.#withLimit(await sweep(store, judge, { from, onProgress }));
      if (reason === undefined) return found;
      if (isOverLimit(found) && found.unfixable > allow) {
        throw new Refusal(
          'FORBIDDEN',
          `nothing was revoked: the sweep would revoke ${found.unfixable} of ${found.scanned} devices, more than ` +
            `mdvm.max_sweep_percent (${threats.maxSweepPercent}%). Check the lists; if they are right, allow that ` +
            `number: --allow ${found.unfixable} in the shell, "allow" in the API, or the field in the console`,
        );
      }
    }
    const revoking = { revokeAs: () => this.#by(reason), from: from?.isRevoking ? from : undefined, onProgress };
    return this.#withLimit(await sweep(store, judge, revoking));
  }

  /** From now on these devices get no token and no WIA. Only a sweep revokes. A class replaces one of the same id. */
  async add({ classes, leakedKeys: given }: OperatorLists, reason: string): Promise<void> {
    const leakedKeys = siftNewSerials(given).counted;
    const { store, threats } = this.#parts;
    const merge =
      <Entry>(added: Entry[], idOf: (entry: Entry) => string, max: number) =>
      (old: Entry[]) => {
        const entries = [...new Map([...old, ...added].map((entry) => [idOf(entry), entry])).values()];
        if (entries.length > max) throw new InputError(`the list would have more than ${max} entries`);
        return { entries, changed: [...new Set(added.map(idOf))] };
      };
    if (new Set(classes.map(({ id }) => id)).size < classes.length)
      throw new InputError('two classes have the same id');
    if (classes.length > 0)
      await store.documents.edit(
        'vulnerable_classes',
        'add-class',
        this.#by(reason),
        merge(classes, ({ id }) => id, MAX_CLASSES),
      );
    if (leakedKeys.length > 0)
      await store.documents.edit(
        'leaked_keys',
        'add-leaked-key',
        this.#by(reason),
        merge(leakedKeys, String, MAX_LEAKED_KEYS),
      );
    await threats.sync();
  }

  /** Lifts the block. What was revoked stays revoked. */
  async remove(kind: 'class' | 'leaked-key', name: string, reason: string): Promise<void> {
    const id = kind === 'class' ? name.trim() : (parseSerial(name) ?? name);
    const { store, threats } = this.#parts;
    const document = kind === 'class' ? 'vulnerable_classes' : 'leaked_keys';
    await store.documents.edit<VulnerableClass | string>(document, `remove-${kind}`, this.#by(reason), (old) => {
      const idOf = (entry: VulnerableClass | string): string => (typeof entry === 'string' ? entry : entry.id);
      if (!old.some((entry) => idOf(entry) === id))
        throw new Refusal('NOT_FOUND', 'there is no such stored entry; one from a file is removed in that file');
      // With a gap in it, a stored chain would no longer be known as one, and its authorities would begin to count.
      const { counted, ignored } = kind === 'class' ? { counted: old, ignored: [] } : siftSerials(old.map(idOf));
      return { entries: counted.filter((entry) => idOf(entry) !== id), changed: [...new Set([id, ...ignored])] };
    });
    await threats.sync();
  }

  #judge(only: OperatorLists | undefined, condemnsCompromised = false): Judge {
    const { threats } = this.#parts;
    const judge = only ? judgeBy(only) : withCompromises(threats.judge, condemnsCompromised);
    return threats.areRecordsStale ? allowingForUpdates(judge) : judge;
  }

  #withLimit(report: SweepReport): SweepReport {
    const percent = this.#parts.threats.maxSweepPercent;
    return percent === undefined ? report : { ...report, limit: Math.floor((report.scanned * percent) / 100) };
  }
}
