// Delivers one receiver's events. Of all replicas, one at a time has the turn. Every wait is measured with a
// stopwatch and kept in memory, so no step of a clock can freeze or drop an event.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { causeOf } from '../config/input-error.js';
import type { WebhookSettings } from '../config/schema/events.js';
import { post, receiverName } from '../core/webhooks.js';
import type { Service } from '../http/plumbing/service.js';
import { LANES, type Turn } from '../store/events.js';

/** How long each lane rests when it is through, or when nothing got through. Lanes do not wait for each other. */
const REST_MS = [0, 4000, 10_000, 30_000] as const satisfies { length: typeof LANES.length };
/** Requests under way, in each lane. */
export const BATCH = 32;
/** A holder that shows no life for this long loses its turn. At worst, an event then arrives twice. */
const TAKEOVER_MS = 4000;

interface Lane {
  number: (typeof LANES)[number];
  /** It goes round, so that events which a receiver always refuses hold up no others. */
  after: string;
  dueMs: number;
  isBusy: boolean;
}

export class Courier {
  /** A reload may change the secret. */
  webhook: WebhookSettings;
  readonly #name: string;
  readonly #id = randomUUID();
  readonly #service: Pick<Service, 'store' | 'clock' | 'log'>;
  readonly #stopwatch: () => number;
  readonly #stop = new AbortController();
  readonly #lanes: Lane[] = LANES.map((number) => ({ number, after: '', dueMs: 0, isBusy: false }));
  #seen: (Turn & { ms: number }) | undefined;
  #failure: string | undefined;

  constructor(
    service: Pick<Service, 'store' | 'clock' | 'log'>,
    webhook: WebhookSettings,
    stopwatch = (): number => performance.now(),
  ) {
    this.#service = service;
    this.webhook = webhook;
    this.#name = receiverName(webhook);
    this.#stopwatch = stopwatch;
    setMaxListeners(LANES.length * BATCH, this.#stop.signal);
  }

  /** To be called each second, also while earlier calls still run. It never throws. */
  async tick(): Promise<void> {
    try {
      if (!(await this.#hasWork())) return;
      const due = this.#lanes.filter(({ isBusy, dueMs }) => !isBusy && dueMs <= this.#stopwatch());
      await Promise.all(due.map((lane) => this.#run(lane)));
    } catch (error) {
      this.#report(error);
    }
  }

  stop(): void {
    this.#stop.abort();
  }

  /** Whether events wait, and it is this process's turn. */
  async #hasWork(): Promise<boolean> {
    const { store, clock } = this.#service;
    const turn = await store.events.turnOf(this.#name);
    if (!turn) {
      await store.events.name([this.#name], clock());
      return false;
    }
    const ms = this.#stopwatch();
    if (this.#seen?.holder !== turn.holder || this.#seen.beat !== turn.beat) this.#seen = { ...turn, ms };
    const isOpen = turn.holder === this.#id || turn.holder === '' || ms - this.#seen.ms >= TAKEOVER_MS;
    return turn.hasEvents && isOpen && store.events.claimTurn(this.#name, turn, this.#id);
  }

  async #run(lane: Lane): Promise<void> {
    lane.isBusy = true;
    try {
      while (!this.#stop.signal.aborted && (await this.#sendBatch(lane)));
    } finally {
      lane.isBusy = false;
      lane.dueMs = this.#stopwatch() + REST_MS[lane.number];
    }
  }

  /** Answers whether to go on at once. */
  async #sendBatch(lane: Lane): Promise<boolean> {
    const { store, clock } = this.#service;
    const events = await store.events.take(this.#name, this.#id, lane.number, lane.after, BATCH);
    lane.after = events[BATCH - 1]?.id ?? '';
    if (events.length === 0) return false;
    const results = await Promise.allSettled(
      events.map((each) => post(this.webhook, each, clock(), this.#stop.signal)),
    );
    const idsOf = (status: string): string[] =>
      events.filter((_, i) => results[i]?.status === status).map(({ id }) => id);
    const delivered = idsOf('fulfilled');
    this.#report(results.find((result) => result.status === 'rejected')?.reason);
    await store.events.settle(this.#name, lane.number, delivered, idsOf('rejected'));
    // The fault may lie in this replica's network or clock, so another gets a try.
    if (delivered.length === 0 && lane === this.#lanes.at(-1)) await store.events.giveUpTurn(this.#name, this.#id);
    return delivered.length > 0 && events.length === BATCH;
  }

  /** Logs each cause once. */
  #report(error: unknown): void {
    const { log } = this.#service;
    const failure = error === undefined ? undefined : causeOf(error);
    if (failure === this.#failure || this.#stop.signal.aborted) return;
    if (failure) log.warn(`delivering events to ${this.#name} failed: ${failure}`);
    else log.info(`delivering events to ${this.#name} works again`);
    this.#failure = failure;
  }
}
