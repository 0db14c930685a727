// Nothing here outlives a transaction (no session setting, session lock or named statement),
// so it works behind PgBouncer in transaction mode.
import pg from 'pg';
import { sha256 } from '../protocol/encoding.js';
import { type Database, type Sql, type Transaction, unavailable, type Value } from './database.js';
import { type Connection, PostgresPool } from './postgres-pool.js';

function numbered(text: string): string {
  let count = 0;
  return text.replace(/\?/g, () => `$${++count}`);
}

/** Advisory locks also cover a row that does not exist yet, and write nothing. One order rules out deadlock. */
function lockStatement(names: string[]): string {
  const keys = names.map((name) => sha256(name).readUIntBE(0, 6)).sort((a, b) => a - b);
  return `SELECT count(pg_advisory_xact_lock(key)) FROM unnest('{${keys}}'::bigint[]) AS key`;
}

/** Classes 22, 23 and 42 mean a fault in a statement, but for a missing grant and a table that the role cannot see. */
const STATEMENT_FAULT = /^(?!42501|42P01)(22|23|42)/;

function translated(error: unknown): unknown {
  return error instanceof pg.DatabaseError && STATEMENT_FAULT.test(error.code ?? '') ? error : unavailable(error);
}

export class PostgresDatabase implements Database {
  readonly dialect = 'postgres';
  readonly #pool: PostgresPool;
  readonly #timeoutMs: number;
  readonly #begin: string;

  constructor(url: string, connections: number, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#pool = new PostgresPool(url, connections, timeoutMs);
    this.#begin = [
      // Each statement then sees what was committed while this one waited for its locks.
      'BEGIN ISOLATION LEVEL READ COMMITTED',
      'SET LOCAL synchronous_commit = on',
      'SET LOCAL client_min_messages = warning',
      `SET LOCAL statement_timeout = ${timeoutMs}`,
      `SET LOCAL idle_in_transaction_session_timeout = ${timeoutMs}`,
    ].join('; ');
  }

  query<Row>(text: string, values?: Value[]): Promise<Row[]> {
    return this.#withConnection((sql) => sql.query<Row>(text, values));
  }

  transaction<T>(locks: string[], work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.#withConnection(async (sql, client) => {
      await sql.query(`${this.#begin}; ${lockStatement(locks)}`);
      const result = await work({ ...sql, lock: async (names) => void (await sql.query(lockStatement(names))) });
      // When its wait for the standby is cancelled, COMMIT succeeds with nothing but a warning.
      let warning: string | undefined;
      const onNotice = (notice: { message?: string }): void => {
        warning = notice.message;
      };
      client.on('notice', onNotice);
      await sql.query('COMMIT').finally(() => client.off('notice', onNotice));
      if (warning) throw unavailable(new Error(warning));
      return result;
    });
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  /** One time limit covers the wait for a connection and all the work. A failure closes the connection, which rolls back. */
  async #withConnection<T>(work: (sql: Sql, client: Connection) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.#timeoutMs;
    const client = await this.#pool.connect(deadline).catch((error: unknown) => Promise.reject(unavailable(error)));
    let timer: NodeJS.Timeout | undefined;
    let cancelling: Promise<void> | undefined;
    const expiry = new Promise<never>((_, reject) => {
      const expire = (): void => {
        cancelling = client.cancelStatement(this.#timeoutMs);
        reject(unavailable(new Error(`no answer in ${this.#timeoutMs} ms`)));
      };
      timer = setTimeout(expire, Math.max(1, deadline - performance.now()));
    });
    const sql: Sql = {
      async query(text, values) {
        if (cancelling) return expiry;
        const result = await client.query(numbered(text), values).catch((error) => Promise.reject(translated(error)));
        return result.rows;
      },
    };
    let isSound = false;
    try {
      const result = await Promise.race([expiry, work(sql, client)]);
      isSound = true;
      return result;
    } finally {
      clearTimeout(timer);
      // PgBouncer passes a cancellation on only while its client is there.
      if (cancelling) cancelling.then(() => client.release(true));
      else client.release(!isSound);
    }
  }
}
