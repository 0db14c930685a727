// What a server does by itself, between requests.
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../config/input-error.js';
import type { WebhookSettings } from '../config/schema/events.js';
import { type ClockReading, readClock } from '../core/clock-doubts.js';
import { receiverName } from '../core/webhooks.js';
import { refreshRevocationList } from '../devices/serial-lists.js';
import type { Service } from '../http/plumbing/service.js';
import { MINUTE } from '../protocol/time.js';
import { reachOf } from '../store/partitions.js';
import { Courier } from './courier.js';

type Work = () => Promise<unknown>;

export class Chores {
  readonly #service: Service;
  readonly #stop = new AbortController();
  #doubts: ClockReading['doubts'] = new Map();
  #couriers = new Map<string, Courier>();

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
    this.#repeat('taking over previews and sweeps', 5, async () => {
      for (const { runner } of [this.#service.sweeps, this.#service.fleet]) await runner.takeOver();
    });
    this.#repeat('making and dropping partitions', MINUTE, async () =>
      store.rollPartitions(reachOf(settings, clock(), await store.horizon.advance(clock()))),
    );
    await this.replaceWebhooks(settings.events.webhooks);
    this.#repeat('delivering events', 1, async () => {
      for (const courier of this.#couriers.values()) courier.tick();
    });
    await this.#repeat(
      'deleting unused wallets',
      MINUTE,
      () => this.dropUnused(),
      () => store.retention.begin(clock()),
    );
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

  async replaceWebhooks(webhooks: WebhookSettings[]): Promise<void> {
    const { store, clock, log } = this.#service;
    const old = this.#couriers;
    this.#couriers = new Map(
      webhooks.map((webhook) => {
        const courier = old.get(receiverName(webhook)) ?? new Courier(this.#service, webhook);
        courier.webhook = webhook;
        return [receiverName(webhook), courier];
      }),
    );
    for (const [name, courier] of old) if (!this.#couriers.has(name)) courier.stop();
    // Each courier tries again within a second.
    await store.events
      .name([...this.#couriers.keys()], clock())
      .catch((error) => log.warn(`storing the receivers of events failed: ${causeOf(error)}`));
  }

  stop(): void {
    this.#stop.abort();
    for (const courier of this.#couriers.values()) courier.stop();
  }

  async #dropExpired(): Promise<void> {
    const { store, clock } = this.#service;
    const horizon = await store.horizon.advance(clock());
    await this.#inSteps(() => store.dropExpired(horizon));
    await this.#inSteps(() => store.dropUnclaimedDevices(horizon));
    await store.events.name([...this.#couriers.keys()], clock());
    await this.#inSteps(() => store.events.dropUnnamed(horizon));
  }

  async dropUnused(): Promise<void> {
    const { store, settings, clock } = this.#service;
    const { retention } = settings.accounts;
    await store.retention.begin(clock());
    if (retention === undefined) return;
    const horizon = await store.horizon.advance(clock());
    await this.#inSteps(() => store.retention.step(retention, horizon, clock()));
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
