// Replay stores for an issuer's replicas, on a client that the issuer already has.
import { member } from './jwt.js';
import { type ReplayStore, seconds } from './options.js';

/** With the default options no proof needs longer, so a clock that is ahead cannot cut its record short. */
const LEAST_LIFETIME = 420;
const SWEEP = { everyMs: 10_000, rows: 5000 };
const UNDEFINED_TABLE = '42P01';
/** What the loser gets when two replicas make the table at once. */
const ALREADY_MADE = ['23505', '42P07', '42710'];

interface StoreOptions {
  /** Seconds after which a proof is refused for want of an answer, even if the client would wait on. Default 5. */
  timeout?: number;
}

/**
 * Remembers proofs in Redis. It takes a connected client of `redis` (node-redis, but not its cluster) or `ioredis`.
 * Redis must not evict keys, since a proof that it forgets can be replayed.
 *
 * @example
 * const replayStore = redisReplayStore(await createClient({ url }).connect());
 * const verifier = createVerifier({ audience, trustedLists, replayStore });
 */
export function redisReplayStore(
  client:
    | { call(command: string, ...args: string[]): Promise<unknown> }
    | { sendCommand(args: string[]): Promise<unknown> },
  { prefix = 'wallet-proof:', ...options }: StoreOptions & { prefix?: string } = {},
): ReplayStore {
  if (!hasMethod(client, 'call') && !hasMethod(client, 'sendCommand')) {
    throw new TypeError('redisReplayStore takes a client of redis or ioredis');
  }
  return withTimeout(options, async (id, keepUntil) => {
    // A raw command, because a `set` that did not understand its options would take every proof for new.
    const args = [`${prefix}${id}`, '1', 'NX', 'EX', String(lifetimeUntil(keepUntil))];
    const reply = await ('call' in client ? client.call('SET', ...args) : client.sendCommand(['SET', ...args]));
    if (reply !== null && String(reply) !== 'OK') throw new Error('Redis answered neither OK nor nil');
    return reply !== null;
  });
}

/**
 * Remembers proofs in a PostgreSQL table, which it makes if it is missing and keeps small. It takes a `Pool` of `pg`.
 *
 * @example
 * const replayStore = postgresReplayStore(new pg.Pool({ connectionString }));
 * const verifier = createVerifier({ audience, trustedLists, replayStore });
 */
export function postgresReplayStore(
  pool: { query(text: string, values?: unknown[]): Promise<{ rowCount: number | null }> },
  { table = 'wallet_proofs', ...options }: StoreOptions & { table?: string } = {},
): ReplayStore {
  if (!hasMethod(pool, 'query')) throw new TypeError('postgresReplayStore takes a Pool of pg');
  if (!/^([a-z_][a-z\d_]{0,62}\.)?[a-z_][a-z\d_]{0,62}$/.test(table)) {
    throw new TypeError('table must be a name in lower case, with or without a schema');
  }
  const name = table.replace(/\w+/g, '"$&"');
  let sweepAt = 0;

  async function sweep(): Promise<void> {
    sweepAt = performance.now() + SWEEP.everyMs;
    // Only what has ended by both clocks, so that neither can bring a proof back by stepping forward.
    const { rowCount } = await pool.query(
      `DELETE FROM ${name} WHERE id IN (SELECT id FROM ${name}
         WHERE expires_at < now() AND keep_until < $1 LIMIT ${SWEEP.rows} FOR UPDATE SKIP LOCKED)`,
      [Math.floor(Date.now() / 1000)],
    );
    if (rowCount === SWEEP.rows) sweepAt = 0;
  }

  async function add(id: string, keepUntil: number): Promise<boolean> {
    if (performance.now() >= sweepAt) await sweep();
    const { rowCount } = await pool.query(
      `INSERT INTO ${name} (id, keep_until, expires_at) VALUES ($1, $2, now() + make_interval(secs => $3))
       ON CONFLICT (id) DO NOTHING`,
      [id, Math.ceil(keepUntil), lifetimeUntil(keepUntil)],
    );
    if (rowCount !== 0 && rowCount !== 1) throw new Error('the client gave no rowCount');
    return rowCount === 1;
  }

  return withTimeout(options, (id, keepUntil) =>
    add(id, keepUntil).catch(async (error) => {
      if (error?.code !== UNDEFINED_TABLE) throw error;
      // One query is one transaction, so the table never lacks its index.
      const create = `CREATE TABLE ${name}
        (id text PRIMARY KEY, keep_until bigint NOT NULL, expires_at timestamptz NOT NULL);
        CREATE INDEX ON ${name} (expires_at)`;
      await pool.query(create).catch((failure) => ALREADY_MADE.includes(failure?.code) || Promise.reject(failure));
      return add(id, keepUntil);
    }),
  );
}

const hasMethod = (client: unknown, name: string): boolean => typeof member(client, name) === 'function';

/** A span, not a date, so that the server's clock need not agree with this one. */
function lifetimeUntil(keepUntil: number): number {
  return Math.max(LEAST_LIFETIME, Math.ceil(keepUntil - Date.now() / 1000));
}

/** Clients queue commands while their server is away, by default without end. */
function withTimeout(options: StoreOptions, add: ReplayStore['add']): ReplayStore {
  const timeout = seconds('timeout', options.timeout ?? 5);
  return {
    add: (id, keepUntil) =>
      new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error(`no answer within ${timeout} s`)), timeout * 1000);
        add(id, keepUntil)
          .then(resolve, reject)
          .finally(() => clearTimeout(timer));
      }),
  };
}
