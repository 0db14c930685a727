// What SQLite and PostgreSQL have in common. Every statement of the store is written once, against this.
import { Refusal } from '../protocol/codes.js';

export type Value = string | number | null;

export interface Sql {
  /** `?` stands for a value. Text from outside only ever travels as a value. */
  query<Row = never>(text: string, values?: Value[]): Promise<Row[]>;
}

export interface Transaction extends Sql {
  /** Holds these names until the transaction ends. */
  lock(names: string[]): Promise<void>;
}

export interface Database extends Sql {
  readonly dialect: 'sqlite' | 'postgres';
  /**
   * Runs `work` while no other transaction, in any process, holds one of `locks`. It sees all that earlier
   * holders committed, and its own writes are durable when the promise resolves.
   */
  transaction<T>(locks: string[], work: (tx: Transaction) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export function unavailable(cause: unknown): Refusal {
  return new Refusal('DB_UNAVAILABLE', 'the database is unavailable', { cause });
}

/** `?, ?, ?` */
export const marks = (values: readonly unknown[]): string => '?, '.repeat(values.length).slice(0, -2);

const ROWS_PER_INSERT = 250;

/** `target` is a table with its columns; `tail` may say what to do on a conflict. */
export async function insert(sql: Sql, target: string, rows: Value[][], tail = ''): Promise<void> {
  for (let from = 0; from < rows.length; from += ROWS_PER_INSERT) {
    const part = rows.slice(from, from + ROWS_PER_INSERT);
    await sql.query(
      `INSERT INTO ${target} VALUES ${part.map((row) => `(${marks(row)})`).join(', ')} ${tail}`,
      part.flat(),
    );
  }
}
