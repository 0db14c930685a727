// What an operator can do. The console, the admin API and the shell all come here.
import { InputError } from '../config/input-error.js';
import type { Parts } from '../core/parts.js';
import { monthOf, REVOCATIONS_PER_TRANSACTION } from '../devices/sweep.js';
import { Refusal } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { readRevocationCode } from '../protocol/revocation-code.js';
import { isoTime } from '../protocol/time.js';
import type { Action, Attribution } from '../store/audit.js';
import { DeviceOperator } from './device-operator.js';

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

export interface AuditView {
  id: number;
  time: string;
  action: Action;
  subject: string;
  actor: string;
  reason: string;
}

export type OperatorParts = Pick<Parts, 'store' | 'threats' | 'clock'>;

export const isOneLine = (text: string): boolean => /^[^\p{Cc}\p{Cs}]{1,500}$/u.test(text);

function line(text: string, name: string): string {
  const trimmed = text.trim();
  if (!isOneLine(trimmed)) throw new InputError(`${name} must be one line of 1 to 500 characters`);
  return trimmed;
}

export class Operator {
  readonly #parts: OperatorParts;
  readonly name: string;
  readonly devices: DeviceOperator;

  constructor(parts: OperatorParts, name: string) {
    this.#parts = parts;
    this.name = line(name, 'the actor');
    this.devices = new DeviceOperator(parts, (reason) => this.#by(reason));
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
    const { accounts } = this.#parts.store;
    if (!issuer) return (await accounts.revoke(keys, by)).length;
    // An outside MDVM may vouch for the same device with a new key, even between these steps.
    await accounts.revokeMdvmId({ issuer: issuer.trim(), mdvmWiId: id.trim() }, by);
    return (await accounts.revoke([...keys, ...(await this.#keysOf(id, issuer))], by)).length;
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
    const { store } = this.#parts;
    const code = readRevocationCode(id);
    if (issuer || !('hash' in code))
      return store.accounts.keysOf(line(id, 'the id'), issuer ? line(issuer, 'the issuer') : undefined);
    const key = await store.accounts.keyOfCode(code.hash);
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
