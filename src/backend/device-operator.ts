// What an operator can do about the fleet: keep the device lists, and sweep.
import { InputError } from '../config/input-error.js';
import { parseSerial } from '../config/kinds.js';
import type { Parts } from '../core/parts.js';
import { countFleet, type FleetGroup, type SweepReport, sweep } from '../devices/sweep.js';
import { judgeBy, type OperatorLists } from '../devices/threats.js';
import { MAX_CLASSES, type VulnerableClass } from '../devices/vulnerable-classes.js';
import { Refusal } from '../protocol/codes.js';
import type { Attribution } from '../store/audit.js';

const MAX_LEAKED_KEYS = 100_000;

export interface ListsView {
  classes: VulnerableClass[];
  leaked_keys: string[];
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
  preview(lists: OperatorLists): Promise<SweepReport> {
    return sweep(this.#parts.store, judgeBy(lists));
  }

  /** Judges all devices by `only`, else by all lists. With a reason, it revokes those that no update can fix. */
  async sweep(options: {
    reason?: string;
    only?: OperatorLists;
    onProgress?: (report: SweepReport) => void;
  }): Promise<SweepReport> {
    const { store, threats } = this.#parts;
    const { reason, only, onProgress } = options;
    if (reason !== undefined) this.#by(reason);
    await threats.sync();
    return sweep(store, only ? judgeBy(only) : threats.judge, {
      revokeAs: reason ? () => this.#by(reason) : undefined,
      onProgress,
    });
  }

  /** From now on these devices get no token and no WIA. Only a sweep revokes. A class replaces one of the same id. */
  async add({ classes, leakedKeys }: OperatorLists, reason: string): Promise<void> {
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
      const entries = old.filter((entry) => (typeof entry === 'string' ? entry : entry.id) !== id);
      if (entries.length === old.length)
        throw new Refusal('NOT_FOUND', 'there is no such stored entry; one from a file is removed in that file');
      return { entries, changed: [id] };
    });
    await threats.sync();
  }
}
