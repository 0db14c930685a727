// Everything that hangs on one auth key is read, judged and changed under that key's lock.
import { Refusal, type RevocationCause } from '../protocol/codes.js';
import { HOUR, MINUTE } from '../protocol/time.js';
import { type Database, insert, type Sql, type Transaction } from './database.js';
import type { DeviceRecord } from './device-record.js';

export type Purpose = 'register' | 'issue' | 'attest-keys' | 'delete' | 'mdvm-register' | 'mdvm-renew' | 'mdvm-delete';

/** One use of a challenge by an auth key. */
export interface ChallengeUse {
  thumbprint: string;
  operation: Purpose;
  nonce: string;
  at: number;
  /** The WIAs or attested keys that it charges to the quota. */
  wias: number;
  expiresAt: number;
}

/** A device as an MDVM names it. */
export interface MdvmId {
  issuer: string;
  mdvmWiId: string;
}

export interface KeyState {
  account: { id: number; wbWiId: string; knowsMdvmId: boolean } | undefined;
  device: DeviceRecord | undefined;
  /** The key, the MDVM's name for its device, or every wallet. */
  isRevoked: boolean;
  /** Version 1 stored no cause. */
  revokedFor: RevocationCause | undefined;
  isReplay: boolean;
  wiasInLastHour: number;
}

/** The caller's rules. To refuse it throws, and then nothing is written. */
export type Admit = (state: KeyState) => void;

export interface KeyQuery {
  use: ChallengeUse;
  mdvm?: MdvmId;
}

export interface KeyRequest extends KeyQuery {
  admit: Admit;
}

interface Row {
  thumbprint: string;
  id: number | null;
  wb_wi_id: string;
  known: 1 | null;
  facts: string | null;
  revoked: RevocationCause | '' | null;
  replayed: 1 | null;
  wias: number | null;
}

/** A use that is dated later than this comes from a wrong clock, and would hold the quota until its time. */
export const QUOTA_SKEW = 5 * MINUTE;

const SELECT_STATES = `
  SELECT r.column1 AS thumbprint, a.id, a.wb_wi_id,
    (SELECT 1 FROM mdvm_ids WHERE account_id = a.id AND issuer = r.column5 AND mdvm_wi_id = r.column6) AS known,
    (SELECT facts FROM devices WHERE thumbprint = r.column1) AS facts,
    coalesce((SELECT coalesce(cause, '') FROM revocations WHERE thumbprint = r.column1),
      (SELECT 'operator' FROM revoked_mdvm_ids WHERE issuer = r.column5 AND mdvm_wi_id = r.column6),
      (SELECT 'provider_closed' FROM marks WHERE name = 'closed')) AS revoked,
    (SELECT 1 FROM challenge_uses WHERE thumbprint = r.column1 AND operation = r.column2 AND nonce = r.column3) AS replayed,
    (SELECT sum(wias) FROM challenge_uses WHERE thumbprint = r.column1
      AND used_at > r.column4 - ${HOUR} AND used_at <= r.column4 + ${QUOTA_SKEW}) AS wias`;

/** The states of distinct keys, in one statement. */
export async function readStates(sql: Sql, requests: KeyQuery[]): Promise<(request: KeyQuery) => KeyState> {
  const rows = await sql.query<Row>(
    `${SELECT_STATES} FROM (VALUES ${requests.map(() => '(?, ?, ?, CAST(? AS bigint), ?, ?)').join(', ')}) AS r
     LEFT JOIN accounts AS a ON a.thumbprint = r.column1`,
    requests.flatMap(({ use, mdvm }) => [
      use.thumbprint,
      use.operation,
      use.nonce,
      use.at,
      mdvm?.issuer ?? '',
      mdvm?.mdvmWiId ?? '',
    ]),
  );
  const byKey = new Map(rows.map((row) => [row.thumbprint, row]));
  return ({ use }) => {
    const row = byKey.get(use.thumbprint) as Row;
    const device: DeviceRecord | undefined = row.facts === null ? undefined : JSON.parse(row.facts);
    return {
      account: row.id === null ? undefined : { id: row.id, wbWiId: row.wb_wi_id, knowsMdvmId: row.known !== null },
      device,
      isRevoked: row.revoked !== null,
      revokedFor: row.revoked || undefined,
      isReplay: row.replayed !== null,
      wiasInLastHour: row.wias ?? 0,
    };
  };
}

export function recordUses(sql: Sql, uses: ChallengeUse[]): Promise<void> {
  const rows = uses.map((use) => [use.thumbprint, use.operation, use.nonce, use.at, use.wias, use.expiresAt]);
  return insert(sql, 'challenge_uses (thumbprint, operation, nonce, used_at, wias, expires_at)', rows);
}

type Write<T> = () => Promise<T>;

/**
 * Judges a request and, if it is admitted, uses up its challenge and writes, all in one transaction. `judge` throws
 * a `Refusal` to refuse, and otherwise answers the write.
 */
export async function ifAdmitted<T>(
  database: Database,
  request: KeyQuery,
  judge: (state: KeyState, tx: Transaction) => Write<T> | Promise<Write<T>>,
  furtherLocks: string[] = [],
): Promise<T> {
  const outcome = await database.transaction([request.use.thumbprint, ...furtherLocks], async (tx) => {
    const state = (await readStates(tx, [request]))(request);
    let write: Write<T>;
    try {
      write = await judge(state, tx);
    } catch (error) {
      // Thrown later, since an error inside a transaction costs the connection.
      if (error instanceof Refusal && error.code !== 'DB_UNAVAILABLE') return { refusal: error };
      throw error;
    }
    await recordUses(tx, [request.use]);
    return { result: await write() };
  });
  if (outcome.refusal) throw outcome.refusal;
  return outcome.result;
}
