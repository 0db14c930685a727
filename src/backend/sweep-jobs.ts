// Previews and sweeps that run in the background, and go on after a restart.
import type { Logger } from 'pino';
import { causeOf, InputError } from '../config/input-error.js';
import { emptyReport, type SweepPosition, type SweepReport } from '../devices/sweep.js';
import { Refusal } from '../protocol/codes.js';
import { isoTime } from '../protocol/time.js';
import { type JobState, MAX_RUNNING_SWEEPS, type StoredJob } from '../store/jobs.js';
import type { SweepRequest } from './device-operator.js';
import { percentOf } from './fleet-counts.js';
import { isPassing, JobRunner, type Work } from './job-runner.js';
import { Operator, type OperatorParts } from './operator.js';

export interface JobRequest extends SweepRequest {
  /** The console's form, for the page that asks to confirm. */
  form?: Partial<Record<string, string>>;
}

interface Progress {
  actor: string;
  type: JobView['type'];
  /** Of the lists that it judges by. None, if the request holds them. */
  fingerprint: string | undefined;
  position: SweepPosition;
  error?: string;
}

export interface JobView {
  id: number;
  type: 'preview' | 'dry_run' | 'sweep';
  state: JobState;
  actor: string;
  started_at: string;
  /** A sweep with a limit walks twice, and revokes only the second time. */
  revoking: boolean;
  percent: number;
  report: SweepReport;
  error?: string;
}

const start = (): SweepPosition => ({ isRevoking: false, after: 0, report: emptyReport() });

export class SweepJobs {
  readonly runner: JobRunner<Progress>;
  readonly #parts: OperatorParts;

  constructor(parts: OperatorParts, log: Logger) {
    this.#parts = parts;
    this.runner = new JobRunner(parts.store.jobs, 'sweep', this.#work, log);
  }

  async start(operator: Operator, request: JobRequest): Promise<number> {
    operator.devices.checkSweep(request);
    const progress: Progress = {
      actor: operator.name,
      type: request.reason !== undefined ? 'sweep' : request.only ? 'preview' : 'dry_run',
      fingerprint: await this.#fingerprintFor(request),
      position: start(),
    };
    const id = await this.runner.start(request, progress, this.#parts.clock());
    if (id !== undefined) return id;
    throw new Refusal('RATE_LIMITED', `${MAX_RUNNING_SWEEPS} previews and sweeps are running; wait, or cancel one`, {
      retryAfter: 10,
    });
  }

  /** Newest first. */
  async list(): Promise<JobView[]> {
    const { jobs, devices } = this.#parts.store;
    const lastId = await devices.lastId();
    return (await jobs.list<Progress>('sweep')).map((job) => viewOf(job, lastId));
  }

  async find(id: number): Promise<{ job: JobView; request: JobRequest }> {
    const job = (await this.list()).find((each) => each.id === id);
    const request = job && (await this.#parts.store.jobs.requestOf<JobRequest>(id));
    if (!job || !request) throw new Refusal('NOT_FOUND', 'there is no such job; only the latest are kept');
    return { job, request };
  }

  /** A dry run is kept for long, and says nothing about lists other than those that it judged by. */
  async requireCurrent(id: number): Promise<void> {
    const job = (await this.#parts.store.jobs.list<Progress>('sweep')).find((each) => each.id === id);
    if (job?.progress.fingerprint !== (await this.#fingerprintFor({})))
      throw new InputError(
        'nothing was revoked: the lists may have changed since that preview; preview the sweep again',
      );
  }

  /** It stops after the page that it is on. What was revoked stays revoked. */
  async cancel(id: number): Promise<void> {
    await this.find(id);
    await this.#parts.store.jobs.cancel(id);
  }

  async #fingerprintFor({ only }: JobRequest): Promise<string | undefined> {
    await this.#parts.threats.sync();
    return only ? undefined : this.#parts.threats.fingerprint;
  }

  readonly #work: Work<Progress> = async (job, save) => {
    let { progress } = job;
    try {
      const { request } = await this.find(job.id);
      const fingerprint = await this.#fingerprintFor(request);
      if (fingerprint !== progress.fingerprint) {
        // Nobody has agreed to revoke by these lists.
        if (request.reason !== undefined)
          throw new Error('the sweep was interrupted, and the lists have changed since; preview it and start it again');
        progress = { ...progress, fingerprint, position: start() };
      }
      const report = await new Operator(this.#parts, progress.actor).devices.sweep({
        ...request,
        from: progress.position,
        onProgress(position) {
          progress = { ...progress, position };
          return save(progress);
        },
      });
      return ['done', { ...progress, position: { ...progress.position, report } }];
    } catch (error) {
      if (isPassing(error)) throw error;
      return ['failed', { ...progress, error: causeOf(error) }];
    }
  };
}

function viewOf({ id, state, startedAt, progress }: StoredJob<Progress>, lastId: number): JobView {
  const { type, actor, position, error } = progress;
  const { isRevoking: revoking, after, report } = position;
  const percent = state === 'done' ? 100 : percentOf(after, lastId);
  return { id, type, state, actor, started_at: isoTime(startedAt), revoking, percent, report, error };
}
