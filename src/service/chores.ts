// What a server does by itself, between requests.
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../config/input-error.js';
import { type ClockReading, readClock } from '../core/clock-doubts.js';
import { refreshRevocationList } from '../devices/serial-lists.js';
import type { Service } from '../http/plumbing/service.js';
import { MINUTE } from '../protocol/time.js';

type Work = () => Promise<unknown>;

export class Chores {
  readonly #service: Service;
  readonly #stop = new AbortController();
  #doubts: ClockReading['doubts'] = new Map();

  constructor(service: Service) {
    this.#service = service;
  }

  /** Those of every process. */
  startOwn(): void {
    const { threats, traffic } = this.#service;
    this.#repeat('reading the device lists', 1, () => threats.sync());
    this.#repeat('saving the activity counts', 5, () => traffic.save());
  }

  /** Those that one process does for a whole replica. Several replicas may do them at once. */
  async startShared(): Promise<void> {
    const { store, settings, clock } = this.#service;
    await this.#repeat(
      'dropping expired rows',
      MINUTE,
      () => this.#dropExpired(),
      () => store.horizon.advance(clock()),
    );
    await this.#repeat(
      'comparing the clock',
      5,
      () => this.#watchClock(),
      () => this.#watchClock(),
    );
    this.#repeat('finishing interrupted revocations', 5, () => this.#inSteps(() => store.resumeInvalidation()));
    const { file, url, refresh } = settings.mdvm.android.revocation_list;
    if (!file && !url) return;
    // Neither a broken file nor a URL that is down stops the start: revocation, status lists and iPhones need no list.
    const read = (): Promise<void> => this.refreshRevocationList();
    const firstRead = this.#repeat("reading Google's revocation list", refresh, read, read);
    if (file) await firstRead;
  }

  async refreshRevocationList(): Promise<void> {
    const { store, settings, threats, clock } = this.#service;
    // It may store a copy and still have something to report.
    await refreshRevocationList(settings.mdvm.android.revocation_list, store.documents, clock()).finally(() =>
      threats.sync(),
    );
  }

  stop(): void {
    this.#stop.abort();
  }

  async #dropExpired(): Promise<void> {
    const { store, clock } = this.#service;
    const horizon = await store.horizon.advance(clock());
    await this.#inSteps(() => store.dropExpired(horizon));
    await this.#inSteps(() => store.dropUnclaimedDevices(horizon));
  }

  async #watchClock(): Promise<void> {
    const { store, clock, log } = this.#service;
    const { doubts } = await readClock(clock, () => store.horizon.read());
    for (const [name, doubt] of doubts) if (!this.#doubts.has(name)) log.warn(doubt);
    if (doubts.size === 0 && this.#doubts.size > 0) log.info('the clock agrees with the database again');
    this.#doubts = doubts;
  }

  async #inSteps(step: () => Promise<boolean>): Promise<void> {
    while (!this.#stop.signal.aborted && (await step())) await sleep(10);
  }

  /** Resolves when `atOnce` has been tried. After a failure it tries again within a minute, and logs each cause once. */
  async #repeat(name: string, seconds: number, work: Work, atOnce?: Work): Promise<void> {
    const { signal } = this.#stop;
    const { log } = this.#service;
    let failure: string | undefined;
    async function attempt(run: Work): Promise<void> {
      try {
        await run();
        if (failure) log.info(`${name} works again`);
        failure = undefined;
      } catch (error) {
        // Figures in a message change from try to try.
        const kind = causeOf(error).replace(/\d+/g, '');
        if (kind !== failure && !signal.aborted) log.warn(`${name} failed: ${causeOf(error)}`);
        failure = kind;
      }
    }
    async function loop(): Promise<void> {
      const pause = (): number => (failure ? Math.min(seconds, MINUTE) : seconds) * 1000;
      while (await sleep(pause(), true, { signal }).catch(() => false)) await attempt(work);
    }
    if (atOnce) await attempt(atOnce);
    loop();
  }
}
