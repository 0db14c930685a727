// The worker processes of `workers: N`. They share the public port, and take turns to log in to an HSM.
import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import type { Logger } from 'pino';
import { AggregatorRegistry, type Registry } from 'prom-client';
import { giveTurnsTo } from '../keys/pkcs11/pin-gate.js';

const RESTART_AFTER_MS = 1000;
const WRONG_SETTINGS = 2;

export function reportMetricsToPrimary(registry: Registry): void {
  AggregatorRegistry.setRegistries([registry]);
  // Making one is what makes a worker listen for the primary's question.
  new AggregatorRegistry();
}

export class Workers {
  readonly #log: Logger;
  readonly #aggregator = new AggregatorRegistry();
  readonly #all = new Set<Worker>();
  readonly #listening = new Set<Worker>();
  #isRunning = false;
  /** Workers that refused the settings. Starting them again would change nothing. */
  #waitingForReload = 0;

  constructor(log: Logger) {
    this.#log = log;
  }

  readonly metrics = (): Promise<string> => this.#aggregator.clusterMetrics();

  /** Resolves when all listen, and fails if one ends before that. */
  async start(count: number): Promise<void> {
    const ready = Array.from({ length: count }, () => this.#fork()).map(
      (worker) =>
        new Promise((resolve, reject) =>
          worker.on('listening', resolve).on('exit', () => reject(new Error('a worker did not start'))),
        ),
    );
    await Promise.all(ready);
    this.#isRunning = true;
  }

  /** A worker that is still starting reads the settings anyway, and has no handler yet. */
  reload(): void {
    for (const worker of this.#listening) worker.process.kill('SIGHUP');
    for (; this.#isRunning && this.#waitingForReload > 0; this.#waitingForReload--) this.#fork();
  }

  async stop(): Promise<void> {
    this.#isRunning = false;
    const exits = [...this.#all].map((worker) => once(worker, 'exit'));
    for (const worker of this.#all) worker.process.kill('SIGTERM');
    await Promise.allSettled(exits);
  }

  #fork(): Worker {
    const worker = cluster.fork();
    this.#all.add(worker);
    giveTurnsTo(worker);
    worker.on('listening', () => this.#listening.add(worker));
    // A message to a worker that has just ended fails; its exit is handled below.
    worker.on('error', () => {});
    worker.on('exit', (code, signal) => {
      this.#all.delete(worker);
      this.#listening.delete(worker);
      if (!this.#isRunning) return;
      if (code === WRONG_SETTINGS) {
        this.#waitingForReload++;
        this.#log.error('a worker refused the settings; correct them, and send SIGHUP');
        return;
      }
      this.#log.error({ code, signal }, 'a worker ended; starting another');
      setTimeout(() => this.#isRunning && this.#fork(), RESTART_AFTER_MS).unref();
    });
    return worker;
  }
}
