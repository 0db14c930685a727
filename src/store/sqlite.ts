import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { type Database, type Transaction, unavailable, type Value } from './database.js';
import { type Connection, connect, resultOf, type Statement } from './sqlite-driver.js';

const MAX_STATEMENTS = 400;
const MAX_IDLE_WAL_BYTES = 20 * 1024 * 1024;

/** One connection, which runs one piece of work at a time. SQLite has a single writer, so that is every lock. */
export class SqliteDatabase implements Database {
  readonly dialect = 'sqlite';
  readonly #connection: Connection;
  readonly #timeoutMs: number;
  readonly #statements = new LRUCache<string, { statement: Statement; hasRows: boolean }>({ max: MAX_STATEMENTS });
  #lastTurn: Promise<unknown> = Promise.resolve();

  readonly #transaction: Transaction = {
    query: async <Row>(text: string, values?: Value[]) => this.#run<Row>(text, values),
    lock: async () => {},
  };

  private constructor(path: string, timeoutMs: number) {
    // It holds the lists' secrets. SQLite gives its side files the same mode.
    if (path !== ':memory:') createPrivately(path);
    // It has no busy timeout, since SQLite's own waiting would block the event loop.
    this.#connection = connect(path);
    this.#timeoutMs = timeoutMs;
  }

  /** With `isAlone`, it fails while another process has the file open, and keeps others out. */
  static async open(path: string, timeoutMs: number, isAlone = false): Promise<SqliteDatabase> {
    const database = new SqliteDatabase(path, timeoutMs);
    try {
      if (isAlone) await database.query('PRAGMA locking_mode = EXCLUSIVE');
      for (const pragma of [
        'journal_mode = WAL',
        'synchronous = FULL',
        'fullfsync = ON',
        'temp_store = MEMORY',
        'cache_size = -32000',
        'wal_autocheckpoint = 4000',
        // The log shrinks back to this after a large transaction or a long reader.
        `journal_size_limit = ${MAX_IDLE_WAL_BYTES}`,
      ]) {
        await database.query(`PRAGMA ${pragma}`);
      }
    } catch (error) {
      await database.close();
      throw error;
    }
    return database;
  }

  query<Row>(text: string, values?: Value[]): Promise<Row[]> {
    return this.#inTurn(() => this.#run<Row>(text, values));
  }

  transaction<T>(_locks: string[], work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      this.#run('BEGIN IMMEDIATE');
      try {
        const result = await work(this.#transaction);
        this.#run('COMMIT');
        return result;
      } finally {
        if (this.#connection.isTransaction) this.#run('ROLLBACK');
      }
    });
  }

  async close(): Promise<void> {
    await this.#inTurn(() => {
      if (!this.#connection.isOpen) return;
      // The package really closes a file only when its statements are collected, so it would leave the log unmerged.
      try {
        this.#connection.exec('PRAGMA wal_checkpoint(TRUNCATE)');
      } catch {
        // The next connection reads the log.
      }
      this.#statements.clear();
      this.#connection.close();
    });
  }

  #run<Row>(text: string, values: Value[] = []): Row[] {
    if (!this.#connection.isOpen) throw unavailable(new Error('the database is closed'));
    // The package would cut the text off there, and PostgreSQL refuses it too.
    if (values.some((value) => typeof value === 'string' && value.includes('\0')))
      throw new Error('a text holds a NUL');
    let prepared = this.#statements.get(text);
    if (!prepared) {
      const statement = this.#connection.prepare(text);
      prepared = { statement, hasRows: statement.columns().length > 0 };
      this.#statements.set(text, prepared);
    }
    if (prepared.hasRows) return prepared.statement.all(...values) as Row[];
    prepared.statement.run(...values);
    return [];
  }

  /** Waits for this process's earlier work, and tries again while another process writes. */
  async #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const deadline = performance.now() + this.#timeoutMs;
    for (;;) {
      const turn = this.#lastTurn.then(work);
      this.#lastTurn = turn.catch(() => {});
      try {
        return await turn;
      } catch (error) {
        const code = resultOf(error);
        // These two mean a fault in a statement, not in the database.
        if (!code || /^SQLITE_(ERROR|CONSTRAINT)/.test(code)) throw error;
        if (!/^SQLITE_(BUSY|PROTOCOL)/.test(code) || performance.now() > deadline)
          throw unavailable(Object.assign(error as Error, { code }));
      }
      await sleep(1);
    }
  }
}

/** Never opens a file that exists: closing it would drop the locks that this process holds on it. */
function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
