import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RevocationCause } from '../protocol/codes.js';
import { eraseAccount } from './accounts.js';
import { type Database, insert, type Sql } from './database.js';
import type { DeviceRecord } from './device-record.js';
import { correctedTime } from './horizon.js';
import { type ChallengeUse, ifAdmitted, type KeyRequest, type KeyState } from './key-state.js';

export interface StoredDevice {
  thumbprint: string;
  device: DeviceRecord;
  isRevoked: boolean;
  revokedFor: RevocationCause | undefined;
}

interface Row {
  id: number;
  thumbprint: string;
  facts: string;
  revoked: RevocationCause | '' | null;
}

const SELECT = `SELECT id, thumbprint, facts,
  (SELECT coalesce(cause, '') FROM revocations WHERE revocations.thumbprint = devices.thumbprint) AS revoked FROM devices`;
const PAGE = 1000;

function fromRow({ thumbprint, facts, revoked }: Row): StoredDevice {
  return { thumbprint, device: JSON.parse(facts), isRevoked: revoked !== null, revokedFor: revoked || undefined };
}

async function hasAppAttestKey(sql: Sql, keyId: string | null): Promise<boolean> {
  return (await sql.query('SELECT 1 FROM devices WHERE app_attest_key_id = ?', [keyId])).length > 0;
}

/** A record's age decides when it is deleted, so a clock that is behind must not date it. */
async function factsOf(sql: Sql, device: DeviceRecord, now: number): Promise<string> {
  const corrected = await correctedTime(sql, now, now);
  const dated = (at: number): number => (at === now ? corrected : at);
  return JSON.stringify({ ...device, registeredAt: dated(device.registeredAt), renewedAt: dated(device.renewedAt) });
}

const locksOn = (keyId: string | null | undefined): string[] => (keyId ? [`app attest key ${keyId}`] : []);

export class Devices {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  register(
    use: ChallengeUse,
    device: DeviceRecord,
    admit: (state: KeyState, knowsAppAttestKey: boolean) => void,
  ): Promise<void> {
    const keyId = device.appAttest?.keyId ?? null;
    return ifAdmitted(
      this.#database,
      { use },
      async (state, tx) => {
        admit(state, await hasAppAttestKey(tx, keyId));
        const row = [use.thumbprint, device.mdvmWiId, keyId, await factsOf(tx, device, use.at)];
        return () => insert(tx, 'devices (thumbprint, mdvm_wi_id, app_attest_key_id, facts)', [row]);
      },
      locksOn(keyId),
    );
  }

  /**
   * `renewed` makes the new record from the stored one, under the lock, or throws to refuse. `newKeyId` is that of an
   * App Attest key that replaces the device's.
   */
  async renew(
    use: ChallengeUse,
    renewed: (state: KeyState, knowsAppAttestKey: boolean) => DeviceRecord,
    newKeyId?: string,
  ): Promise<void> {
    await ifAdmitted(
      this.#database,
      { use },
      async (state, tx) => {
        const device = renewed(state, newKeyId !== undefined && (await hasAppAttestKey(tx, newKeyId)));
        const facts = await factsOf(tx, device, use.at);
        const update = 'UPDATE devices SET facts = ?, app_attest_key_id = coalesce(?, app_attest_key_id)';
        return () => tx.query(`${update} WHERE thumbprint = ?`, [facts, newKeyId ?? null, use.thumbprint]);
      },
      locksOn(newKeyId),
    );
  }

  /** Deletes the wallet too, so that no WIA escapes a later sweep. */
  delete(request: KeyRequest, keepCodeUntil: number): Promise<void> {
    return eraseAccount(this.#database, request, keepCodeUntil, (tx) =>
      tx.query('DELETE FROM devices WHERE thumbprint = ?', [request.use.thumbprint]),
    );
  }

  async find(mdvmWiId: string): Promise<StoredDevice | undefined> {
    return (await this.#database.query<Row>(`${SELECT} WHERE mdvm_wi_id = ?`, [mdvmWiId])).map(fromRow)[0];
  }

  /** No fewer than there are devices, and found without counting them. */
  async lastId(): Promise<number> {
    return (await this.#database.query<{ id: number | null }>('SELECT max(id) AS id FROM devices'))[0]?.id ?? 0;
  }

  /**
   * Every device, a page at a time, so that memory stays bounded and requests go on in between. `cursor.after`
   * follows the id at the end of each page.
   */
  async *pages(cursor = { after: 0 }): AsyncGenerator<StoredDevice[]> {
    for (; ; await nextTurn()) {
      const rows = await this.#database.query<Row>(`${SELECT} WHERE id > ? ORDER BY id LIMIT ${PAGE}`, [cursor.after]);
      const last = rows.at(-1);
      if (!last) return;
      cursor.after = last.id;
      yield rows.map(fromRow);
    }
  }
}
