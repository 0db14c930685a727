// Long work that any replica can take over. Whoever moved a job's `beat` last holds it, so no clock is asked.
import type { Database } from './database.js';

export type JobKind = 'fleet' | 'sweep';
export type JobState = 'running' | 'done' | 'failed' | 'cancelled';

export interface StoredJob<Progress> {
  id: number;
  kind: JobKind;
  state: JobState;
  beat: number;
  startedAt: number;
  progress: Progress;
}

const LIMITS: Record<JobKind, { running: number; ended: number }> = {
  fleet: { running: 1, ended: 2 },
  sweep: { running: 8, ended: 20 },
};
export const MAX_RUNNING_SWEEPS = LIMITS.sweep.running;

const COLUMNS = 'id, kind, state, beat, started_at AS "startedAt", progress';

export class Jobs {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Answers its id, or nothing if too many of its kind are running. It makes room by forgetting the oldest. */
  add(kind: JobKind, request: object, progress: object, now: number): Promise<number | undefined> {
    return this.#database.transaction(['jobs'], async (tx) => {
      const running = await tx.query("SELECT 1 FROM jobs WHERE kind = ? AND state = 'running'", [kind]);
      if (running.length >= LIMITS[kind].running) return undefined;
      const ended = "FROM jobs WHERE kind = ? AND state <> 'running'";
      await tx.query(
        `DELETE ${ended} AND id NOT IN (SELECT id ${ended} ORDER BY id DESC LIMIT ${LIMITS[kind].ended})`,
        [kind, kind],
      );
      const [row] = await tx.query<{ id: number }>(
        "INSERT INTO jobs (kind, state, beat, started_at, progress, request) VALUES (?, 'running', 0, ?, ?, ?) RETURNING id",
        [kind, now, JSON.stringify(progress), JSON.stringify(request)],
      );
      return row?.id;
    });
  }

  /** Newest first. */
  async list<Progress>(kind: JobKind): Promise<StoredJob<Progress>[]> {
    const text = `SELECT ${COLUMNS} FROM jobs WHERE kind = ? ORDER BY id DESC`;
    const rows = await this.#database.query<StoredJob<string>>(text, [kind]);
    return rows.map((row) => ({ ...row, progress: JSON.parse(row.progress) }));
  }

  async requestOf<Request>(id: number): Promise<Request | undefined> {
    const [row] = await this.#database.query<{ request: string }>('SELECT request FROM jobs WHERE id = ?', [id]);
    return row && JSON.parse(row.request);
  }

  /** Moves the beat on. Answers false, and changes nothing, if another has done so first or the job has ended. */
  async save(id: number, beat: number, state: JobState, progress: unknown): Promise<boolean> {
    const rows = await this.#database.transaction([], (tx) =>
      tx.query(
        "UPDATE jobs SET beat = beat + 1, state = ?, progress = ? WHERE id = ? AND beat = ? AND state = 'running' RETURNING 1",
        [state, JSON.stringify(progress), id, beat],
      ),
    );
    return rows.length > 0;
  }

  async cancel(id: number): Promise<void> {
    await this.#database.transaction([], (tx) =>
      tx.query("UPDATE jobs SET state = 'cancelled' WHERE id = ? AND state = 'running'", [id]),
    );
  }
}
