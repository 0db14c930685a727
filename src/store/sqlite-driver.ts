// SQLite without a compiler: Node's own where it has one, else a prebuilt package with the same interface.
import { createRequire } from 'node:module';
import type { Value } from './database.js';

export interface Statement {
  columns(): unknown[];
  all(...values: Value[]): object[];
  run(...values: Value[]): { changes: number };
}

export interface Connection {
  readonly isOpen: boolean;
  readonly isTransaction: boolean;
  prepare(text: string): Statement;
  exec(text: string): void;
  close(): void;
}

interface Driver {
  DatabaseSync: new (path: string) => Connection;
  StatementSync: { prototype: object };
}

function builtIn(): Driver | undefined {
  const { emitWarning } = process;
  // Some versions call it experimental, on the standard error of every command.
  process.emitWarning = () => {};
  try {
    const driver = process.getBuiltinModule('node:sqlite') as Driver | undefined;
    // Before Node 22.16 it lacks parts of the interface.
    return driver && 'columns' in driver.StatementSync.prototype ? driver : undefined;
  } finally {
    process.emitWarning = emitWarning;
  }
}

const require = createRequire(import.meta.url);
let driver: Driver | undefined;

/** What `require` takes to load the driver, also in another thread. */
export const driverModule = (): string => (builtIn() ? 'node:sqlite' : require.resolve('@photostructure/sqlite'));

export function connect(path: string): Connection {
  driver ??= builtIn() ?? (require(driverModule()) as Driver);
  return new driver.DatabaseSync(path);
}

/** SQLite's primary result codes that matter here. The package gives only their text for a statement with rows. */
const RESULTS: [code: number, name: string, text: RegExp][] = [
  [1, 'SQLITE_ERROR', /overflow|malformed JSON/],
  [5, 'SQLITE_BUSY', /database is locked/],
  [10, 'SQLITE_IOERR', /disk I\/O error/],
  [13, 'SQLITE_FULL', /disk is full/],
  [15, 'SQLITE_PROTOCOL', /locking protocol/],
  [19, 'SQLITE_CONSTRAINT', /constraint failed|cannot store/],
];

/** The name of the result code, or nothing if the error is not SQLite's. */
export function resultOf(error: unknown): string | undefined {
  const { code, errcode, message = '' } = (error ?? {}) as { code?: string; errcode?: number; message?: string };
  if (code !== 'ERR_SQLITE_ERROR') return undefined;
  const found = RESULTS.find(([number, , text]) => (errcode ? (errcode & 0xff) === number : text.test(message)));
  return found?.[1] ?? 'SQLITE_OTHER';
}
