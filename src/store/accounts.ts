import type { RevocationCause } from '../protocol/codes.js';
import { type Attribution, recordAudit } from './audit.js';
import { type Database, insert, marks, type Sql, type Transaction } from './database.js';
import type { DeviceRecord } from './device-record.js';
import { ownerOfPosition } from './entry-owners.js';
import { recordEvents } from './events.js';
import { correctedTime } from './horizon.js';
import { finishInvalidation, invalidateEntries } from './invalidation.js';
import { ifAdmitted, type KeyRequest, type MdvmId, readStates } from './key-state.js';

export interface WalletRecord {
  thumbprint: string;
  wbWiId: string | undefined;
  registeredAt: number | undefined;
  revokedAt: number | undefined;
  revokedFor: RevocationCause | undefined;
  mdvmIds: MdvmId[];
  device: DeviceRecord | undefined;
  /** WIAs and KAs whose status entries are kept and valid. */
  validEntries: number;
}

export interface Revocation extends Attribution {
  /** Unlike `reason`, it is told to the app and in the event. By default `operator`. */
  cause?: RevocationCause;
}

export async function deleteAccounts(sql: Sql, ids: number[]): Promise<void> {
  if (ids.length === 0) return;
  await sql.query(`DELETE FROM mdvm_ids WHERE account_id IN (${marks(ids)})`, ids);
  await sql.query(`DELETE FROM last_requests WHERE account_id IN (${marks(ids)})`, ids);
  await sql.query(`DELETE FROM accounts WHERE id IN (${marks(ids)})`, ids);
}

/** If admitted, erases the key's account and invalidates its entries. Its code and id still revoke it until `keepCodeUntil`. */
export async function eraseAccount(
  database: Database,
  request: KeyRequest,
  keepCodeUntil: number,
  alongWith?: (tx: Transaction) => Promise<unknown>,
): Promise<void> {
  const unfinished = await ifAdmitted(database, request, (state, tx) => {
    request.admit(state);
    return async () => {
      const { account } = state;
      if (account) await recordEvents(tx, [request.use.thumbprint], { type: 'wallet.deleted' }, request.use.at);
      await alongWith?.(tx);
      if (!account) return [];
      await tx.query(
        `INSERT INTO deleted_accounts (code_hash, thumbprint, wb_wi_id, expires_at)
         SELECT code_hash, thumbprint, wb_wi_id, CAST(? AS bigint) FROM accounts WHERE id = ?`,
        [await correctedTime(tx, keepCodeUntil, request.use.at), account.id],
      );
      await deleteAccounts(tx, [account.id]);
      return invalidateEntries(tx, [account.id]);
    };
  });
  await finishInvalidation(database, unfinished);
}

/** Expired rows stay until their whole partition has expired. */
const VALID_ENTRIES = `(
  SELECT sum(CASE WHEN expires_at < (SELECT value FROM marks WHERE name = 'horizon') THEN 0 ELSE positions END)
  FROM status_entries WHERE account_id = id)`;

export class Accounts {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** `negative` is the thumbprint of the key's negative. Whoever holds one holds the other, so both are judged. */
  register(request: KeyRequest & { mdvm: MdvmId; negative?: string }, wbWiId: string, codeHash: string): Promise<void> {
    const { use, mdvm, admit, negative = use.thumbprint } = request;
    const twin = { use: { ...use, thumbprint: negative } };
    return ifAdmitted(
      this.#database,
      request,
      async (state, tx) => {
        const other = (await readStates(tx, [twin]))(twin);
        const { isRevoked, revokedFor } = state.isRevoked ? state : other;
        admit({ ...state, account: state.account ?? other.account, isRevoked, revokedFor });
        return async () => {
          const rows = await tx.query<{ id: number }>(
            'INSERT INTO accounts (thumbprint, wb_wi_id, code_hash, registered_at) VALUES (?, ?, ?, ?) RETURNING id',
            [use.thumbprint, wbWiId, codeHash, await correctedTime(tx, use.at, use.at)],
          );
          const names = rows.map(({ id }) => [id, mdvm.issuer, mdvm.mdvmWiId]);
          await insert(tx, 'mdvm_ids (account_id, issuer, mdvm_wi_id)', names);
        };
      },
      [negative],
    );
  }

  delete(request: KeyRequest, keepCodeUntil: number): Promise<void> {
    return eraseAccount(this.#database, request, keepCodeUntil);
  }

  /**
   * Revokes the keys, and with them their wallets, devices and status entries, in one transaction. Answers the
   * keys that were not revoked before. With `onlyIf`, it judges each key's device again under the lock.
   */
  async revoke(thumbprints: string[], by: Revocation, onlyIf?: (device: DeviceRecord) => boolean): Promise<string[]> {
    const { cause = 'operator' } = by;
    const { revoked, unfinished } = await this.#database.transaction(thumbprints, async (tx) => {
      const keys = onlyIf ? await keysWhere(tx, thumbprints, onlyIf) : [...new Set(thumbprints)];
      if (keys.length === 0) return { revoked: [], unfinished: [] };
      const among = `thumbprint IN (${marks(keys)})`;
      const earlier = await tx.query<{ thumbprint: string }>(`SELECT thumbprint FROM revocations WHERE ${among}`, keys);
      const fresh = keys.filter((key) => !earlier.some(({ thumbprint }) => thumbprint === key));
      // A repeat writes too. The first try may have reached no standby, and only a write waits for one.
      const onRepeat = 'ON CONFLICT (thumbprint) DO UPDATE SET revoked_at = revocations.revoked_at';
      await insert(
        tx,
        'revocations (thumbprint, revoked_at, cause)',
        keys.map((key) => [key, by.at, cause]),
        onRepeat,
      );
      await recordAudit(tx, 'revoke', fresh, by);
      await recordEvents(tx, fresh, { type: 'wallet.revoked', cause }, by.at);
      const accounts = await tx.query<{ id: number }>(`SELECT id FROM accounts WHERE ${among}`, keys);
      const ids = accounts.map(({ id }) => id);
      return { revoked: fresh, unfinished: await invalidateEntries(tx, ids) };
    });
    await finishInvalidation(this.#database, unfinished);
    return revoked;
  }

  /** From now on no token with this name counts, whichever key it is for. */
  revokeMdvmId({ issuer, mdvmWiId }: MdvmId, by: Attribution): Promise<void> {
    return this.#database.transaction([], async (tx) => {
      const fresh = await tx.query(
        'INSERT INTO revoked_mdvm_ids (issuer, mdvm_wi_id) VALUES (?, ?) ON CONFLICT DO NOTHING RETURNING 1',
        [issuer, mdvmWiId],
      );
      if (fresh.length > 0) await recordAudit(tx, 'revoke-mdvm-id', [`${issuer} ${mdvmWiId}`], by);
    });
  }

  /** One statement, so that it cannot miss a code that a deletion is moving. */
  async keyOfCode(codeHash: string): Promise<string | undefined> {
    const [row] = await this.#database.query<{ thumbprint: string }>(
      `SELECT thumbprint FROM accounts WHERE code_hash = ?
       UNION ALL SELECT thumbprint FROM deleted_accounts WHERE code_hash = ?`,
      [codeHash, codeHash],
    );
    return row?.thumbprint;
  }

  keyOfPosition(listId: number, position: number): Promise<string | undefined> {
    return ownerOfPosition(this.#database, listId, position);
  }

  /** The keys behind a `wb_wi_id`, a thumbprint or the built-in MDVM's id; with `issuer`, behind that MDVM's id. */
  async keysOf(id: string, issuer?: string): Promise<string[]> {
    const rows = await (issuer === undefined
      ? this.#database.query<{ thumbprint: string }>(
          `SELECT thumbprint FROM accounts WHERE wb_wi_id = ? OR thumbprint = ?
           UNION SELECT thumbprint FROM devices WHERE mdvm_wi_id = ? OR thumbprint = ?
           UNION SELECT thumbprint FROM revocations WHERE thumbprint = ?
           UNION SELECT thumbprint FROM deleted_accounts WHERE wb_wi_id = ?`,
          [id.toLowerCase(), id, id.toLowerCase(), id, id, id.toLowerCase()],
        )
      : this.#database.query<{ thumbprint: string }>(
          'SELECT thumbprint FROM mdvm_ids JOIN accounts ON id = account_id WHERE mdvm_wi_id = ? AND issuer = ?',
          [id, issuer],
        ));
    return rows.map(({ thumbprint }) => thumbprint);
  }

  async describe(thumbprint: string): Promise<WalletRecord> {
    const one = async <Row>(text: string): Promise<Row | undefined> =>
      (await this.#database.query<Row>(text, [thumbprint]))[0];
    const account = await one<{ wb_wi_id: string; registered_at: number; entries: number | null }>(
      `SELECT wb_wi_id, registered_at, ${VALID_ENTRIES} AS entries
       FROM accounts WHERE thumbprint = ?`,
    );
    const device = await one<{ facts: string }>('SELECT facts FROM devices WHERE thumbprint = ?');
    const revocation = await one<{ revoked_at: number; cause: RevocationCause | null }>(
      'SELECT revoked_at, cause FROM revocations WHERE thumbprint = ?',
    );
    const mdvmIds = await this.#database.query<MdvmId>(
      'SELECT issuer, mdvm_wi_id AS "mdvmWiId" FROM mdvm_ids JOIN accounts ON id = account_id WHERE thumbprint = ? LIMIT 20',
      [thumbprint],
    );
    return {
      thumbprint,
      wbWiId: account?.wb_wi_id,
      registeredAt: account?.registered_at,
      revokedAt: revocation?.revoked_at,
      revokedFor: revocation?.cause ?? undefined,
      mdvmIds,
      device: device && JSON.parse(device.facts),
      validEntries: account?.entries ?? 0,
    };
  }
}

async function keysWhere(
  tx: Transaction,
  thumbprints: string[],
  test: (device: DeviceRecord) => boolean,
): Promise<string[]> {
  const rows = await tx.query<{ thumbprint: string; facts: string }>(
    `SELECT thumbprint, facts FROM devices WHERE thumbprint IN (${marks(thumbprints)})`,
    thumbprints,
  );
  return rows.filter(({ facts }) => test(JSON.parse(facts))).map(({ thumbprint }) => thumbprint);
}
