// What an operator can do. The console, the admin API and the shell all come here.
import { InputError } from '../config/input-error.js';
import { parseSerial } from '../config/kinds.js';
import type { Parts } from '../core/parts.js';
import {
  countFleet,
  type FleetGroup,
  monthOf,
  REVOCATIONS_PER_TRANSACTION,
  type SweepReport,
  sweep,
} from '../devices/sweep.js';
import { judgeBy, type OperatorLists } from '../devices/threats.js';
import { MAX_CLASSES, type VulnerableClass } from '../devices/vulnerable-classes.js';
import { Refusal } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { readRevocationCode } from '../protocol/revocation-code.js';
import { isoTime } from '../protocol/time.js';
import type { Action, Attribution } from '../store/audit.js';

const MAX_LEAKED_KEYS = 100_000;

export interface WalletView {
  thumbprint: string;
  wb_wi_id: string | null;
  status: 'active' | 'revoked';
  registered_at: string | null;
  revoked_at: string | null;
  valid_entries: number;
  mdvm_ids: { issuer: string; mdvm_wi_id: string }[];
  device: {
    mdvm_wi_id: string;
    platform: string;
    model: string | null;
    os_version: string;
    patch_level: string | null;
    app: string;
    renewed_at: string;
    finding: string | null;
  } | null;
}

export interface ListsView {
  classes: VulnerableClass[];
  leaked_keys: string[];
}

export interface AuditView {
  id: number;
  time: string;
  action: Action;
  subject: string;
  actor: string;
  reason: string;
}

export type OperatorParts = Pick<Parts, 'store' | 'threats' | 'clock'>;

function line(text: string, name: string): string {
  const trimmed = text.trim();
  if (!/^[^\p{Cc}\p{Cs}]{1,500}$/u.test(trimmed))
    throw new InputError(`${name} must be one line of 1 to 500 characters`);
  return trimmed;
}

export class Operator {
  readonly #parts: OperatorParts;
  readonly name: string;

  constructor(parts: OperatorParts, name: string) {
    this.#parts = parts;
    this.name = line(name, 'the actor');
  }

  /** `id` is a `wb_wi_id`, a thumbprint, a revocation code, or an `mdvm_wi_id`: with `issuer`, an outside MDVM's. */
  async lookUp(id: string, issuer?: string): Promise<WalletView[]> {
    return Promise.all((await this.#keysOf(id, issuer)).map((thumbprint) => this.#view(thumbprint)));
  }

  /** Answers how many wallets were not revoked before. */
  async revoke(id: string, issuer: string | undefined, reason: string): Promise<number> {
    const by = this.#by(reason);
    const keys = await this.#keysOf(id, issuer);
    if (keys.length === 0) throw new Refusal('ACCOUNT_NOT_FOUND', 'no wallet or device has this id');
    return (await this.#parts.store.accounts.revoke(keys, by)).length;
  }

  /** Also keys that the database does not know, so that after a restore they cannot register again. */
  async revokeKeys(thumbprints: string[], reason: string): Promise<number> {
    const malformed = thumbprints.findIndex((text) => decodeStrictly(text, 'base64url')?.length !== 32);
    if (malformed >= 0) throw new InputError(`id ${malformed + 1} is no thumbprint`);
    let revoked = 0;
    for (let from = 0; from < thumbprints.length; from += REVOCATIONS_PER_TRANSACTION) {
      const group = thumbprints.slice(from, from + REVOCATIONS_PER_TRANSACTION);
      revoked += (await this.#parts.store.accounts.revoke(group, this.#by(reason))).length;
    }
    return revoked;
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

  async audit(query: { limit: number; before?: number; subject?: string }): Promise<AuditView[]> {
    const records = await this.#parts.store.audit.page(query);
    return records.map(({ id, at, action, subject, actor, reason }) => ({
      id,
      time: isoTime(at),
      action,
      subject,
      actor,
      reason,
    }));
  }

  #by(reason: string): Attribution {
    return { actor: this.name, reason: line(reason, 'the reason'), at: this.#parts.clock() };
  }

  async #keysOf(id: string, issuer: string | undefined): Promise<string[]> {
    const { store, clock } = this.#parts;
    const code = readRevocationCode(id);
    if (issuer || !('hash' in code))
      return store.accounts.keysOf(line(id, 'the id'), issuer ? line(issuer, 'the issuer') : undefined);
    const key = await store.accounts.keyOfCode(code.hash, clock());
    return key ? [key] : [];
  }

  async #view(thumbprint: string): Promise<WalletView> {
    const { wbWiId, registeredAt, revokedAt, validEntries, mdvmIds, device } =
      await this.#parts.store.accounts.describe(thumbprint);
    const finding = device && this.#parts.threats.judge(device);
    return {
      thumbprint,
      wb_wi_id: wbWiId ?? null,
      status: revokedAt === undefined ? 'active' : 'revoked',
      registered_at: registeredAt === undefined ? null : isoTime(registeredAt),
      revoked_at: revokedAt === undefined ? null : isoTime(revokedAt),
      valid_entries: validEntries,
      mdvm_ids: mdvmIds.map(({ issuer, mdvmWiId }) => ({ issuer, mdvm_wi_id: mdvmWiId })),
      device: device
        ? {
            mdvm_wi_id: device.mdvmWiId,
            platform: device.platform,
            model: device.names.hardwareModel ?? device.names.model ?? null,
            os_version: device.osVersion,
            patch_level: monthOf(device.patchLevel),
            app: device.app,
            renewed_at: isoTime(device.renewedAt),
            finding: finding ? `${finding.isFixable ? 'fixable' : 'unfixable'}: ${finding.cause}` : null,
          }
        : null,
    };
  }
}
