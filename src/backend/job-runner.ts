// Runs stored jobs of one kind, and takes over those whose process has gone.
import type { Logger } from 'pino';
import { causeOf } from '../config/input-error.js';
import { Refusal } from '../protocol/codes.js';
import type { JobKind, JobState, Jobs, StoredJob } from '../store/jobs.js';

/** A job that has saved nothing for so long is taken over. Doing a page twice is harmless. */
export const ABANDONED_MS = 15_000;

/** It calls `save` after each page. That throws once the job is no longer this process's. */
export type Work<Progress> = (
  job: StoredJob<Progress>,
  save: (progress: Progress) => Promise<void>,
) => Promise<[JobState, Progress]>;

class Lost extends Error {}

export const isPassing = (error: unknown): boolean =>
  error instanceof Lost || (error instanceof Refusal && error.code === 'DB_UNAVAILABLE');

export class JobRunner<Progress extends object> {
  readonly #jobs: Jobs;
  readonly #kind: JobKind;
  readonly #work: Work<Progress>;
  readonly #log: Logger;
  readonly #own = new Map<number, Promise<void>>();
  /** Others' jobs: the beat, and since when it stands still. */
  #seen = new Map<number, { beat: number; ms: number }>();
  #isStopped = false;

  constructor(jobs: Jobs, kind: JobKind, work: Work<Progress>, log: Logger) {
    this.#jobs = jobs;
    this.#kind = kind;
    this.#work = work;
    this.#log = log;
  }

  /** Answers its id, or nothing if too many are running. */
  async start(request: object, progress: Progress, startedAt: number): Promise<number | undefined> {
    const id = await this.#jobs.add(this.#kind, request, progress, startedAt);
    if (id !== undefined) this.#run({ id, kind: this.#kind, state: 'running', beat: 0, startedAt, progress });
    return id;
  }

  /** Resolves when this process has ended the job, or after `ms`. */
  async waitFor(id: number, ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([this.#own.get(id), new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
    clearTimeout(timer);
  }

  async takeOver(): Promise<void> {
    const running = (await this.#jobs.list<Progress>(this.#kind)).filter(({ state }) => state === 'running');
    const [before, ms] = [this.#seen, performance.now()];
    this.#seen = new Map();
    for (const job of running.filter(({ id }) => !this.#own.has(id))) {
      const seen = before.get(job.id);
      const since = seen?.beat === job.beat ? seen.ms : ms;
      this.#seen.set(job.id, { beat: job.beat, ms: since });
      if (ms - since >= ABANDONED_MS && (await this.#jobs.save(job.id, job.beat, 'running', job.progress)))
        this.#run({ ...job, beat: job.beat + 1 });
    }
  }

  /** Each job ends after its page, and stays stored for the next process. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#own.values());
  }

  #run(job: StoredJob<Progress>): void {
    let { beat } = job;
    const save = async (progress: Progress): Promise<void> => {
      if (!(await this.#jobs.save(job.id, beat++, 'running', progress)) || this.#isStopped) throw new Lost();
    };
    const run = async (): Promise<void> => {
      try {
        const [state, progress] = await this.#work(job, save);
        await this.#jobs.save(job.id, beat, state, progress);
      } catch (error) {
        if (!(error instanceof Lost))
          this.#log.warn(`job ${job.id} was interrupted, and will go on: ${causeOf(error)}`);
      }
    };
    this.#own.set(
      job.id,
      run().finally(() => this.#own.delete(job.id)),
    );
  }
}
