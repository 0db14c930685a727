// On PostgreSQL, status entries are partitioned by expiry, so that expiry drops a table instead of deleting rows.
//
//   status_entries             by `generation`
//     status_entries_1           the table as it was before, dropped once it is empty
//     status_entries_2           by `expires_at`; all new rows
//       status_entries_F_T         two weeks or more, from F until T
//       status_entries_other       whatever has no partition, deleted row by row
//
// The old table stays under the same name as the new rows. So nothing is copied, and a replica of an older version
// still finds every entry of a wallet that it revokes.
import type { Settings } from '../config/settings.js';
import { DAY, HOUR, roundDown } from '../protocol/time.js';
import type { Database, Sql, Transaction } from './database.js';
import { betweenRequests, LOCK_TIMEOUT, WAIT_BRIEFLY } from './table-locks.js';

const LOCK = 'partitions';
const LEAST_WIDTH = 14 * DAY;
/** A revocation looks into each partition, so they get wider rather than more. */
const MOST_PARTITIONS = 16;
/** No entry expires sooner after its issuance. */
const SHORTEST_PERIOD = 31 * DAY;
const MOST_LAG = 90 * DAY;

/**
 * It runs with its owner's rights, so that a server that may not change tables can call it. It leaves out a range that
 * has rows in `status_entries_other`, or that overlaps a partition made under a wrong clock or other settings.
 */
const ROLL = `
  CREATE FUNCTION roll_status_entries(expired bigint, earliest bigint, latest bigint, width bigint) RETURNS void
  LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET lock_timeout = '${LOCK_TIMEOUT}' AS $$
  DECLARE
    ranges int8range[] := ARRAY(
      SELECT int8range(split_part(relname, '_', 3)::bigint, split_part(relname, '_', 4)::bigint)
      FROM pg_inherits JOIN pg_class ON oid = inhrelid
      WHERE inhparent = 'status_entries_2'::regclass AND relname ~ '^status_entries_[0-9]+_[0-9]+$');
    covered bigint := greatest(earliest, (SELECT max(upper(r)) FROM unnest(ranges) AS r WHERE lower(r) <= latest));
    wanted bigint[] := ARRAY(
      SELECT at FROM generate_series(covered, least(latest, covered + ${2 * MOST_PARTITIONS} * width), width) AS at
      WHERE NOT int8range(at, at + width) && ANY (ranges)
        AND (SELECT 1 FROM status_entries_other WHERE expires_at >= at AND expires_at < at + width
             ORDER BY expires_at LIMIT 1) IS NULL);
    unwanted text[] := ARRAY(
      SELECT format('status_entries_%s_%s', lower(r), upper(r)) FROM unnest(ranges) AS r WHERE upper(r) <= expired);
    name text;
    start bigint;
  BEGIN
    IF NOT has_table_privilege(coalesce(nullif(current_setting('role'), 'none'), session_user), 'status_entries', 'DELETE') THEN
      RAISE insufficient_privilege USING MESSAGE = 'only a role that may delete status entries may drop their partitions';
    END IF;
    IF to_regclass('status_entries_1') IS NOT NULL THEN
      IF (SELECT min(expires_at) FROM status_entries_1) IS NULL THEN unwanted := unwanted || 'status_entries_1'::text; END IF;
    END IF;
    IF cardinality(wanted) + cardinality(unwanted) = 0 THEN RETURN; END IF;
    LOCK TABLE ONLY status_entries;
    FOREACH name IN ARRAY unwanted LOOP
      EXECUTE format('DROP TABLE %I', name);
    END LOOP;
    FOREACH start IN ARRAY wanted LOOP
      EXECUTE format('CREATE TABLE status_entries_%1$s_%2$s PARTITION OF status_entries_2
        (PRIMARY KEY (account_id, list_id, first_position)) FOR VALUES FROM (%1$s) TO (%2$s)', start, start + width);
    END LOOP;
  END $$`;

/** Whoever could use the old table can use the new ones. */
const COPY_GRANTS = `
  DO $$
  DECLARE given record;
  BEGIN
    GRANT EXECUTE ON FUNCTION roll_status_entries TO PUBLIC;
    FOR given IN
      SELECT privilege_type AS verb, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS who
      FROM pg_class, aclexplode(relacl) WHERE oid = 'status_entries'::regclass
    LOOP
      EXECUTE format('GRANT %s ON status_entries_next, status_entries_other TO %s', given.verb, given.who);
    END LOOP;
  END $$`;

export interface Layout {
  isPartitioned: boolean;
  hasOldTable: boolean;
}

/** Nothing on SQLite. */
export async function layoutOf(sql: Sql, dialect: Database['dialect']): Promise<Layout | undefined> {
  if (dialect === 'sqlite') return undefined;
  const [layout] = await sql.query<Layout>(
    `SELECT relkind = 'p' AS "isPartitioned", to_regclass('status_entries_1') IS NOT NULL AS "hasOldTable"
     FROM pg_class WHERE oid = 'status_entries'::regclass`,
  );
  return layout;
}

export interface Reach {
  /** A time that has certainly passed. Only this drops a partition. */
  horizon: number;
  /** How long after that an entry can expire. */
  span: number;
}

/** A horizon lags after a standstill. But a clock that is far ahead should not make partitions without end. */
export const reachOf = ({ status, key_attestation }: Settings, now: number, horizon = now): Reach => ({
  horizon,
  span: status.max_period + key_attestation.ttl + 2 * DAY + Math.min(now - horizon, MOST_LAG),
});

function roll(sql: Sql, { horizon, span }: Reach): Promise<unknown> {
  const width = Math.max(LEAST_WIDTH, Math.ceil(span / MOST_PARTITIONS / DAY) * DAY);
  const [earliest, latest] = [roundDown(horizon + SHORTEST_PERIOD, DAY), horizon + span + LEAST_WIDTH];
  return sql.query('SELECT roll_status_entries(?, ?, ?, ?)', [horizon - HOUR, earliest, latest, width]);
}

/** Makes the partitions that will soon be needed, and drops those that have expired. */
export async function rollPartitions(database: Database, reach: Reach): Promise<void> {
  if ((await layoutOf(database, database.dialect))?.isPartitioned)
    await database.transaction([LOCK], (tx) => roll(tx, reach));
}

/** The tables whose expired rows are deleted one by one. */
export function unpartitionedTables(layout: Layout | undefined): string[] {
  if (!layout?.isPartitioned) return ['status_entries'];
  return ['status_entries_other', ...(layout.hasOldTable ? ['status_entries_1'] : [])];
}

/** One step of `partitionEntries`, unless another process has finished them all. */
function step(database: Database, work: (tx: Transaction) => Promise<unknown>): Promise<void> {
  return betweenRequests('status_entries', () =>
    database.transaction([LOCK], async (tx) => {
      if ((await layoutOf(tx, 'postgres'))?.isPartitioned) return;
      // This lock lets requests through, and the wait for it ends an autovacuum.
      await tx.query('LOCK TABLE status_entries IN SHARE UPDATE EXCLUSIVE MODE');
      await tx.query(WAIT_BRIEFLY);
      await work(tx);
    }),
  );
}

/**
 * Turns the plain table into the partitioned one, beside running servers. It reads the table once, and holds up
 * requests only for two changes of the catalogue. After a failure it can be run again.
 */
export async function partitionEntries(database: Database, reach: Reach): Promise<void> {
  if (database.dialect === 'sqlite') return;
  await step(database, async (tx) => {
    const marked = "SELECT 1 FROM pg_attribute WHERE attrelid = 'status_entries'::regclass AND attname = 'generation'";
    if ((await tx.query(marked)).length > 0) return;
    await tx.query(
      `ALTER TABLE status_entries ADD COLUMN generation smallint NOT NULL DEFAULT 1,
       ADD CONSTRAINT first_generation CHECK (generation = 1) NOT VALID`,
    );
  });
  // With this proven, attaching the table reads no row.
  await step(database, (tx) => tx.query('ALTER TABLE status_entries VALIDATE CONSTRAINT first_generation'));
  await step(database, async (tx) => {
    const [found] = await tx.query<{ schema: string; owner: string }>(
      `SELECT relnamespace::regnamespace::text AS schema, relowner::regrole::text AS owner
       FROM pg_class WHERE oid = 'status_entries'::regclass`,
    );
    for (const statement of [
      `SET LOCAL ROLE ${found?.owner}`,
      // The function keeps this path. With temporary tables last, no caller can slip it one of its own.
      `SET LOCAL search_path = ${found?.schema}, pg_temp`,
      'CREATE TABLE status_entries_next (LIKE status_entries) PARTITION BY LIST (generation)',
      'ALTER TABLE status_entries_next ALTER generation SET DEFAULT 2',
      'CREATE TABLE status_entries_2 PARTITION OF status_entries_next FOR VALUES IN (2) PARTITION BY RANGE (expires_at)',
      'CREATE INDEX ON status_entries_2 (expires_at, list_id, first_position)',
      'CREATE TABLE status_entries_other PARTITION OF status_entries_2 (PRIMARY KEY (account_id, list_id, first_position)) DEFAULT',
      ROLL,
      COPY_GRANTS,
      'ALTER TABLE status_entries RENAME TO status_entries_1',
      'ALTER TABLE status_entries_next RENAME TO status_entries',
      'ALTER TABLE status_entries ATTACH PARTITION status_entries_1 FOR VALUES IN (1)',
    ]) {
      await tx.query(statement);
    }
    await roll(tx, reach);
  });
}
