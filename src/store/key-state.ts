// Everything that hangs on one auth key is read, judged and changed under that key's lock.
import { HOUR } from '../protocol/time.js';
import { type Database, insert, type Sql, type Transaction } from './database.js';
import type { DeviceRecord } from './device-record.js';

export type Purpose = 'register' | 'issue' | 'delete' | 'mdvm-register' | 'mdvm-renew' | 'mdvm-delete';

/** One use of a challenge by an auth key. */
export interface ChallengeUse {
  thumbprint: string;
  operation: Purpose;
  nonce: string;
  at: number;
  /** The WIAs that it charges to the quota. */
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
  isRevoked: boolean;
  isReplay: boolean;
  wiasInLastHour: number;
}

/** The caller's rules. To refuse it throws, and then nothing is written. */
export type Admit = (state: KeyState) => void;

export interface KeyRequest {
  use: ChallengeUse;
  mdvm?: MdvmId;
  admit: Admit;
}

interface Row {
  thumbprint: string;
  id: number | null;
  wb_wi_id: string;
  known: 1 | null;
  facts: string | null;
  revoked: 1 | null;
  replayed: 1 | null;
  wias: number | null;
}

const SELECT_STATES = `
  SELECT r.column1 AS thumbprint, a.id, a.wb_wi_id,
    (SELECT 1 FROM mdvm_ids WHERE account_id = a.id AND issuer = r.column5 AND mdvm_wi_id = r.column6) AS known,
    (SELECT facts FROM devices WHERE thumbprint = r.column1) AS facts,
    (SELECT 1 FROM revocations WHERE thumbprint = r.column1) AS revoked,
    (SELECT 1 FROM challenge_uses WHERE thumbprint = r.column1 AND operation = r.column2 AND nonce = r.column3) AS replayed,
    (SELECT sum(wias) FROM challenge_uses WHERE thumbprint = r.column1 AND used_at > r.column4) AS wias`;

/** The states of distinct keys, in one statement. */
export async function readStates(sql: Sql, requests: KeyRequest[]): Promise<(request: KeyRequest) => KeyState> {
  const rows = await sql.query<Row>(
    `${SELECT_STATES} FROM (VALUES ${requests.map(() => '(?, ?, ?, CAST(? AS bigint), ?, ?)').join(', ')}) AS r
     LEFT JOIN accounts AS a ON a.thumbprint = r.column1`,
    requests.flatMap(({ use, mdvm }) => [
      use.thumbprint,
      use.operation,
      use.nonce,
      use.at - HOUR,
      mdvm?.issuer ?? '',
      mdvm?.mdvmWiId ?? '',
    ]),
  );
  const byKey = new Map(rows.map((row) => [row.thumbprint, row]));
  return ({ use }) => {
    const row = byKey.get(use.thumbprint) as Row;
    return {
      account: row.id === null ? undefined : { id: row.id, wbWiId: row.wb_wi_id, knowsMdvmId: row.known !== null },
      device: row.facts === null ? undefined : JSON.parse(row.facts),
      isRevoked: row.revoked !== null,
      isReplay: row.replayed !== null,
      wiasInLastHour: row.wias ?? 0,
    };
  };
}

export function recordUses(sql: Sql, uses: ChallengeUse[]): Promise<void> {
  const rows = uses.map((use) => [use.thumbprint, use.operation, use.nonce, use.at, use.wias, use.expiresAt]);
  return insert(sql, 'challenge_uses (thumbprint, operation, nonce, used_at, wias, expires_at)', rows);
}

/** If the request is admitted, it uses up its challenge and `write` runs, all in one transaction. */
export async function ifAdmitted(
  database: Database,
  request: KeyRequest,
  write: (tx: Transaction, state: KeyState) => Promise<void>,
  prepare?: (tx: Transaction) => Promise<void>,
): Promise<void> {
  const refusal = await database.transaction([request.use.thumbprint], async (tx) => {
    await prepare?.(tx);
    const state = (await readStates(tx, [request]))(request);
    try {
      request.admit(state);
    } catch (error) {
      // Thrown later, since an error inside a transaction costs the connection.
      return { error };
    }
    await recordUses(tx, [request.use]);
    await write(tx, state);
    return undefined;
  });
  if (refusal) throw refusal.error;
}
