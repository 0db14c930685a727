// A pool of sessions with one token, held by a child process, so that nothing blocks the event loop.
import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { ObjectName, TokenAccess } from './uri.js';

export interface Login {
  access: TokenAccess;
  sessions: number;
  mayWrite: boolean;
}

export type Task = { object: ObjectName } & ({ task: 'sign'; digest: string } | { task: 'generate' | 'public-key' });
export type Job = Task & { id: number };
export type Answer = { id: number; result: string } | { error: string };

const RETRY_AFTER_MS = 1000;
const MAX_WAITING = 5000;

/** Trying it again and again would lock the token, so that waits for a reload. */
export const isWrongPin = (cause: string): boolean => cause.includes('CKR_PIN_');

interface Pending {
  resolve(result: Buffer): void;
  reject(error: Error): void;
}

export class Token {
  readonly #login: Login;
  readonly #timeoutMs: number;
  readonly #pending = new Map<number, Pending>();
  #child: ChildProcess | undefined;
  #failure: { error: Error; retryAt: number } | undefined;
  /** Runs while jobs wait, and starts over with each answer: a busy token is not a broken one. */
  #watchdog: NodeJS.Timeout | undefined;
  #lastId = 0;

  constructor(login: Login, timeoutMs: number) {
    this.#login = login;
    this.#timeoutMs = timeoutMs;
  }

  run(task: Task): Promise<Buffer> {
    if (this.#failure && performance.now() < this.#failure.retryAt) return Promise.reject(this.#failure.error);
    if (this.#pending.size >= MAX_WAITING)
      return Promise.reject(new Error(`PKCS#11: ${MAX_WAITING} signatures are waiting`));
    this.#child ??= this.#start();
    const [child, id] = [this.#child, ++this.#lastId];
    if (this.#pending.size === 0) {
      this.#watchdog = setTimeout(() => this.#fail(child, `no answer in ${this.#timeoutMs} ms`), this.#timeoutMs);
    }
    return new Promise((resolve, reject) => {
      this.#pending.set(id, { resolve, reject });
      child.send({ ...task, id });
    });
  }

  close(): void {
    this.#fail(this.#child, 'the token is closed', Number.POSITIVE_INFINITY);
  }

  #start(): ChildProcess {
    const child = fork(fileURLToPath(new URL('./child.js', import.meta.url)), {
      execArgv: [],
      // Each session signs on a thread of its own.
      env: { ...process.env, UV_THREADPOOL_SIZE: String(this.#login.sessions) },
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    child.on('error', (error) => this.#fail(child, error.message));
    child.on('exit', (code) =>
      this.#fail(child, code === 1 ? 'the optional package pkcs11js does not load' : 'its process ended'),
    );
    child.on('message', (answer: Answer) => {
      if (child !== this.#child) return;
      if ('error' in answer)
        return this.#fail(child, answer.error, isWrongPin(answer.error) ? Number.POSITIVE_INFINITY : undefined);
      const pending = this.#pending.get(answer.id);
      this.#pending.delete(answer.id);
      if (this.#pending.size === 0) clearTimeout(this.#watchdog);
      else this.#watchdog?.refresh();
      pending?.resolve(Buffer.from(answer.result, 'base64'));
    });
    // The watchdog keeps the process alive; an idle child must not.
    child.unref();
    child.channel?.unref();
    child.send(this.#login);
    return child;
  }

  #fail(child: ChildProcess | undefined, cause: string, pauseMs = RETRY_AFTER_MS): void {
    if (child !== this.#child) return;
    child?.kill('SIGKILL');
    this.#child = undefined;
    this.#failure = { error: new Error(`PKCS#11: ${cause}`), retryAt: performance.now() + pauseMs };
    clearTimeout(this.#watchdog);
    for (const { reject } of this.#pending.values()) reject(this.#failure.error);
    this.#pending.clear();
  }
}
