// Waits for the disk off the event loop. SQLite would sync its write-ahead log, and copy it back, in the caller's thread.
import { once } from 'node:events';
import { closeSync, fdatasync, fstatSync, openSync, realpathSync } from 'node:fs';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { driverModule } from './sqlite-driver.js';

export const MAX_IDLE_WAL_BYTES = 20 * 1024 * 1024;

/** The thread's whole program. It answers each mode of checkpoint once it is done, and ends on an empty message. */
const CHECKPOINTER = `
  const { parentPort, workerData } = require('node:worker_threads');
  process.emitWarning = () => {};
  const connection = new (require(workerData.driver).DatabaseSync)(workerData.path);
  connection.exec('PRAGMA busy_timeout = 20; PRAGMA synchronous = FULL; PRAGMA checkpoint_fullfsync = ON');
  parentPort.on('message', (mode) => {
    if (mode) return parentPort.postMessage(connection.exec('PRAGMA wal_checkpoint(' + mode + ')'));
    connection.close();
    parentPort.close();
  });`.trim();

export class WriteAheadLog {
  readonly #path: string;
  readonly #descriptor: number;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #thread: Worker | undefined;
  #limit = MAX_IDLE_WAL_BYTES;

  /** The database must be open, so that its log exists and stays. SQLite holds no lock on that file. */
  constructor(databasePath: string) {
    this.#path = realpathSync(databasePath);
    this.#descriptor = openSync(`${this.#path}-wal`, 'r+');
  }

  /** Resolves when all that was committed before the call is on the disk. Callers that wait together share one sync. */
  sync(): Promise<void> {
    const begin = (): Promise<void> => {
      this.#queued = undefined;
      this.#running = promisify(fdatasync)(this.#descriptor).finally(() => {
        this.#running = undefined;
      });
      return this.#running;
    };
    if (this.#queued) return this.#queued;
    if (!this.#running) return begin();
    // A failed sync may have lost earlier pages, and a later commit is worth nothing without those.
    this.#queued = this.#running.then(begin, (error: unknown) => {
      this.#queued = undefined;
      throw error;
    });
    return this.#queued;
  }

  /** True once for each step of growth, since a reader in another process can keep the file from shrinking. */
  hasOutgrown(): boolean {
    const { size } = fstatSync(this.#descriptor);
    if (size <= MAX_IDLE_WAL_BYTES) this.#limit = MAX_IDLE_WAL_BYTES;
    if (size <= this.#limit) return false;
    this.#limit = size + MAX_IDLE_WAL_BYTES;
    return true;
  }

  /** `PASSIVE` copies what it can beside the writers. `RESTART` keeps them out, so that the log can begin anew. */
  async checkpoint(mode: 'PASSIVE' | 'RESTART'): Promise<void> {
    this.#thread ??= new Worker(CHECKPOINTER, {
      eval: true,
      execArgv: [],
      workerData: { driver: driverModule(), path: this.#path },
    });
    const thread = this.#thread;
    thread.ref();
    thread.postMessage(mode);
    try {
      await once(thread, 'message');
      thread.unref();
    } catch (error) {
      // An error ends the thread.
      this.#thread = undefined;
      throw error;
    }
  }

  /** No checkpoint may be under way. */
  async close(): Promise<void> {
    await (this.#queued ?? this.#running)?.catch(() => {});
    closeSync(this.#descriptor);
    if (!this.#thread) return;
    this.#thread.ref();
    this.#thread.postMessage(undefined);
    await once(this.#thread, 'exit').catch(() => {});
  }
}
