import type { Sql } from './database.js';

export type Mark =
  | 'horizon'
  | 'unclaimed devices'
  | 'probe'
  | 'closed'
  | 'traced since'
  | 'unseen until'
  | 'retention pass'
  | `retention of ${'accounts' | 'devices'}`;

export async function readMark(sql: Sql, name: Mark): Promise<number | undefined> {
  return (await sql.query<{ value: number }>('SELECT value FROM marks WHERE name = ?', [name]))[0]?.value;
}

export async function writeMark(sql: Sql, name: Mark, value: number, padding: string | null = null): Promise<void> {
  await sql.query(
    `INSERT INTO marks (name, value, padding) VALUES (?, ?, ?)
     ON CONFLICT (name) DO UPDATE SET value = excluded.value, padding = excluded.padding`,
    [name, value, padding],
  );
}
