// What an operator can do. The console, the admin API and the shell all come here.
import type { KeyObject } from 'node:crypto';
import { InputError } from '../config/input-error.js';
import type { OperatorRole } from '../config/schema/index.js';
import type { Parts } from '../core/parts.js';
import { monthOf } from '../devices/fleet.js';
import { REVOCATIONS_PER_TRANSACTION } from '../devices/sweep.js';
import { Refusal, type RevocationCause } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { readRevocationCode } from '../protocol/revocation-code.js';
import { isoTime } from '../protocol/time.js';
import type { Action, Attribution } from '../store/audit.js';
import type { CompromiseKind } from '../store/device-record.js';
import { closeDown } from './closing-down.js';
import { DeviceOperator } from './device-operator.js';
import { entryOfToken, isEntryName, isInvalid, isToken, type Place, placeOf } from './status-entries.js';

/** The causes that an operator may state. */
export const STATED_CAUSES = ['operator', 'owner', 'pid_provider', 'device_vulnerable'] as const;

export interface WalletView {
  thumbprint: string;
  wb_wi_id: string | null;
  status: 'active' | 'revoked';
  registered_at: string | null;
  revoked_at: string | null;
  cause: RevocationCause | null;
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
    compromise: CompromiseKind | null;
    compromise_seen_at: string | null;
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

export interface BacklogView {
  receiver: string;
  events: number;
  oldest: string | null;
}

type PublicKeys = readonly { publicKey: KeyObject }[];

export interface OperatorParts extends Pick<Parts, 'store' | 'threats' | 'clock'> {
  /** A command reads the certificates only when it is given a token. */
  keys: { all(role: 'wia'): PublicKeys | Promise<PublicKeys> };
}

/** What to say when `id` names no wallet. */
export function noWallet(id: string, issuer?: string): Refusal {
  const why =
    'no wallet has this status entry: it was never given out, has run out, or its wallet is revoked or deleted';
  return new Refusal('ACCOUNT_NOT_FOUND', !issuer && isEntryName(id.trim()) ? why : 'no wallet or device has this id');
}

export const isOneLine = (text: string): boolean => /^[^\p{Cc}\p{Cs}]{1,500}$/u.test(text);

function line(text: string, name: string): string {
  const trimmed = text.trim();
  if (!isOneLine(trimmed)) throw new InputError(`${name} must be one line of 1 to 500 characters`);
  return trimmed;
}

export class Operator {
  readonly #parts: OperatorParts;
  readonly name: string;
  readonly role: OperatorRole;
  readonly devices: DeviceOperator;

  constructor(parts: OperatorParts, name: string, role: OperatorRole = 'admin') {
    this.#parts = parts;
    this.role = role;
    this.name = line(name, 'the actor');
    this.devices = new DeviceOperator(parts, (reason) => this.#by(reason));
  }

  /**
   * `id` is a `wb_wi_id`, a thumbprint, a revocation code, a WIA, a key attestation, `URI#INDEX`, or an `mdvm_wi_id`:
   * with `issuer`, an outside MDVM's.
   */
  async lookUp(id: string, issuer?: string): Promise<WalletView[]> {
    return Promise.all((await this.#keysOf(id, issuer)).map((thumbprint) => this.#view(thumbprint)));
  }

  /** Answers how many wallets were not revoked before. */
  async revoke(id: string, issuer: string | undefined, reason: string, cause?: RevocationCause): Promise<number> {
    const by = { ...this.#by(reason), cause };
    if (!issuer && isEntryName(id.trim())) {
      const { place, keys } = await this.#follow(id);
      if (keys.length > 0) return (await this.#parts.store.accounts.revoke(keys, by)).length;
      if (place && (await isInvalid(this.#parts.store, place))) return 0;
      throw noWallet(id);
    }
    const keys = await this.#keysOf(id, issuer);
    if (keys.length === 0) throw noWallet(id, issuer);
    const { accounts } = this.#parts.store;
    if (!issuer) return (await accounts.revoke(keys, by)).length;
    // An outside MDVM may vouch for the same device with a new key, even between these steps.
    await accounts.revokeMdvmId({ issuer: issuer.trim(), mdvmWiId: id.trim() }, by);
    return (await accounts.revoke([...keys, ...(await this.#keysOf(id, issuer))], by)).length;
  }

  /** The outcome is the same whether the entry is valid, invalid or nobody's, so it tells nothing about a wallet. */
  async revokeBlindly(id: string, reason: string): Promise<void> {
    const cause = this.role === 'pid_provider' ? 'pid_provider' : 'operator';
    const by = this.#by(reason);
    if (!isEntryName(id.trim()))
      throw new Refusal('FORBIDDEN', 'here a wallet can only be named by a WIA, a key attestation or URI#INDEX');
    const { place, keys } = await this.#follow(id);
    if (!place) throw new Refusal('ACCOUNT_NOT_FOUND', 'this entry is in none of the status lists that are kept here');
    if (keys.length > 0) await this.#parts.store.accounts.revoke(keys, { ...by, cause });
  }

  closeDown(reason: string, onProgress?: (revoked: number) => void): Promise<number> {
    return closeDown(this.#parts.store, () => this.#by(reason), onProgress);
  }

  async backlogs(): Promise<BacklogView[]> {
    const backlogs = await this.#parts.store.events.backlogs();
    return backlogs.map(({ oldestAt, ...rest }) => ({
      ...rest,
      oldest: oldestAt === undefined ? null : isoTime(oldestAt),
    }));
  }

  async retireReceiver(receiver: string, heir: string | undefined, reason: string): Promise<void> {
    const known = (await this.backlogs()).map((each) => each.receiver);
    if (![receiver, heir ?? receiver].every((name) => known.includes(name)) || heir === receiver)
      throw new InputError(`name ${heir ? 'two' : 'one'} of these receivers: ${known.join(', ') || 'there is none'}`);
    await this.#parts.store.events.retire(receiver, heir, this.#by(reason));
  }

  /** Also keys that the database does not know, so that after a restore they cannot register again. */
  async revokeKeys(thumbprints: string[], reason: string, cause?: RevocationCause): Promise<number> {
    const malformed = thumbprints.findIndex((text) => decodeStrictly(text, 'base64url')?.length !== 32);
    if (malformed >= 0) throw new InputError(`id ${malformed + 1} is no thumbprint`);
    let revoked = 0;
    for (let from = 0; from < thumbprints.length; from += REVOCATIONS_PER_TRANSACTION) {
      const group = thumbprints.slice(from, from + REVOCATIONS_PER_TRANSACTION);
      revoked += (await this.#parts.store.accounts.revoke(group, { ...this.#by(reason), cause })).length;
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

  /** It undoes a token's unlinkability, so it is on record before anyone sees the result. */
  async #follow(given: string): Promise<{ place: Place | undefined; keys: string[] }> {
    const { store, keys } = this.#parts;
    const id = given.trim();
    const entry = isToken(id) ? entryOfToken(id, await keys.all('wia')) : id;
    const place = await placeOf(store, entry);
    const key = place && (await store.accounts.keyOfPosition(place.list.id, place.position));
    // Never both, or the record would keep the link for good.
    await store.audit.add('look-up-entry', key ?? entry, this.#by(key ? 'found by a status entry' : 'no wallet found'));
    return { place, keys: key ? [key] : [] };
  }

  async #keysOf(id: string, issuer: string | undefined): Promise<string[]> {
    if (!issuer && isEntryName(id.trim())) return (await this.#follow(id)).keys;
    const { store } = this.#parts;
    const code = readRevocationCode(id);
    if (issuer || !('hash' in code))
      return store.accounts.keysOf(line(id, 'the id'), issuer ? line(issuer, 'the issuer') : undefined);
    const key = await store.accounts.keyOfCode(code.hash);
    return key ? [key] : [];
  }

  async #view(thumbprint: string): Promise<WalletView> {
    const { wbWiId, registeredAt, revokedAt, revokedFor, validEntries, mdvmIds, device } =
      await this.#parts.store.accounts.describe(thumbprint);
    const finding = device && this.#parts.threats.judge(device);
    return {
      thumbprint,
      wb_wi_id: wbWiId ?? null,
      status: revokedAt === undefined ? 'active' : 'revoked',
      registered_at: registeredAt === undefined ? null : isoTime(registeredAt),
      revoked_at: revokedAt === undefined ? null : isoTime(revokedAt),
      cause: revokedFor ?? null,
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
            compromise: device.compromise?.kind ?? null,
            compromise_seen_at: device.compromise ? isoTime(device.compromise.at) : null,
          }
        : null,
    };
  }
}
