import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { type Database, type Transaction, unavailable, type Value } from './database.js';
import { type Connection, connect, resultOf, type Statement } from './sqlite-driver.js';
import { MAX_IDLE_WAL_BYTES, WriteAheadLog } from './sqlite-log.js';

const MAX_STATEMENTS = 400;
/** A changed row adds about a page to the log, and each commit a few more. */
const PAGES_PER_COMMIT = 6;
const PAGES_PER_CHECKPOINT = 3000;

/** One connection, which runs one piece of work at a time. SQLite has a single writer, so that is every lock. */
export class SqliteDatabase implements Database {
  readonly dialect = 'sqlite';
  readonly #connection: Connection;
  readonly #timeoutMs: number;
  readonly #statements = new LRUCache<string, { statement: Statement; hasRows: boolean }>({ max: MAX_STATEMENTS });
  #lastTurn: Promise<unknown> = Promise.resolve();
  /** Without it, SQLite itself waits for the disk. */
  #log: WriteAheadLog | undefined;
  #pagesInLog = 0;
  #checkpointing: Promise<void> | undefined;
  /** After a failed sync, the log may have a gap on the disk. */
  #isLogInDoubt = false;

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
        // In case the checkpoints beside the event loop fail, or fall behind.
        'wal_autocheckpoint = 16000',
        // The log shrinks back to this after a large transaction or a long reader.
        `journal_size_limit = ${MAX_IDLE_WAL_BYTES}`,
      ]) {
        await database.query(`PRAGMA ${pragma}`);
      }
      if (!isAlone && path !== ':memory:') await database.#syncBesideLoop(path);
    } catch (error) {
      await database.close();
      throw error;
    }
    return database;
  }

  async query<Row>(text: string, values?: Value[]): Promise<Row[]> {
    const rows = await this.#inTurn(() => this.#run<Row>(text, values));
    if (!/^\s*(SELECT|PRAGMA)\b/.test(text)) await this.#untilDurable();
    return rows;
  }

  /** It waits for the disk also if it wrote nothing, since what it has read may not be there yet. */
  async transaction<T>(_locks: string[], work: (tx: Transaction) => Promise<T>): Promise<T> {
    const result = await this.#inTurn(async () => {
      if (this.#isLogInDoubt) this.#replaceLog();
      this.#run('BEGIN IMMEDIATE');
      try {
        const result = await work(this.#transaction);
        this.#run('COMMIT');
        return result;
      } finally {
        if (this.#connection.isTransaction) this.#run('ROLLBACK');
      }
    });
    await this.#untilDurable();
    return result;
  }

  async close(): Promise<void> {
    await this.#checkpointing;
    await this.#inTurn(async () => {
      if (!this.#connection.isOpen) return;
      await this.#log?.close();
      this.#log = undefined;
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

  /** `NORMAL` leaves out only the sync after each commit, which `untilDurable` makes up for. */
  async #syncBesideLoop(path: string): Promise<void> {
    // The first read makes the log.
    await this.query('SELECT 1 FROM sqlite_schema LIMIT 1');
    try {
      this.#log = new WriteAheadLog(path);
    } catch {
      // A log that cannot be opened for writing: the database can still be read.
      return;
    }
    await this.query('PRAGMA synchronous = NORMAL');
  }

  async #untilDurable(): Promise<void> {
    const log = this.#log;
    if (!log) return;
    this.#pagesInLog += PAGES_PER_COMMIT;
    if (this.#pagesInLog >= PAGES_PER_CHECKPOINT || log.hasOutgrown()) this.#checkpointing ??= this.#checkpoint(log);
    try {
      await log.sync();
      if (this.#isLogInDoubt) throw new Error('an earlier sync of the log has failed');
    } catch (error) {
      this.#isLogInDoubt = true;
      throw unavailable(error);
    }
  }

  /** Each pass leaves less for the next, so that writers wait only for a short last one. */
  async #checkpoint(log: WriteAheadLog): Promise<void> {
    try {
      await log.checkpoint('PASSIVE');
      await log.checkpoint('PASSIVE');
      await this.#inTurn(() => log.checkpoint('RESTART'));
    } catch {
      // Nothing is lost: the log grows, and a write reports a full disk.
    }
    this.#pagesInLog = 0;
    this.#checkpointing = undefined;
  }

  /** Moves all of the log into the database, which SQLite syncs. */
  #replaceLog(): void {
    const [result] = this.#run<{ busy: number }>('PRAGMA wal_checkpoint(TRUNCATE)');
    if (result?.busy) throw unavailable(new Error('the log cannot be replaced while another process uses it'));
    this.#isLogInDoubt = false;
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
    const { changes } = prepared.statement.run(...values);
    // For other statements, SQLite repeats the last count.
    if (/^\s*(INSERT|UPDATE|DELETE)/.test(text)) this.#pagesInLog += changes;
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
