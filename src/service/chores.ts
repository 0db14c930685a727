// What a server does by itself, between requests.
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../config/input-error.js';
import { refreshRevocationList } from '../devices/serial-lists.js';
import type { Service } from '../http/plumbing/service.js';
import { MINUTE } from '../protocol/time.js';

export class Chores {
  readonly #service: Service;
  readonly #stop = new AbortController();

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
    this.#repeat('dropping expired rows', MINUTE, async () => {
      while (!this.#stop.signal.aborted && (await store.dropExpired(clock()))) await sleep(10);
    });
    this.#repeat('finishing interrupted revocations', 5, async () => {
      while (!this.#stop.signal.aborted && (await store.resumeInvalidation())) await sleep(10);
    });
    const { file, url, refresh } = settings.mdvm.android.revocation_list;
    // A broken file stops the start. A URL that is down must not: there may be a stored copy, and iPhones need none.
    if (file) await this.refreshRevocationList();
    if (file ?? url)
      this.#repeat("reading Google's revocation list", refresh, () => this.refreshRevocationList(), url ? 0 : refresh);
  }

  async refreshRevocationList(): Promise<void> {
    const { store, settings, threats, clock } = this.#service;
    await refreshRevocationList(settings.mdvm.android.revocation_list, store.documents, clock());
    await threats.sync();
  }

  stop(): void {
    this.#stop.abort();
  }

  /** After a failure it tries again within a minute, and logs only the first of a row. */
  async #repeat(name: string, seconds: number, work: () => Promise<void>, firstAfter = seconds): Promise<void> {
    const { signal } = this.#stop;
    let hasFailed = false;
    for (let wait = firstAfter; await sleep(wait * 1000, true, { signal }).catch(() => false); ) {
      try {
        await work();
        if (hasFailed) this.#service.log.info(`${name} works again`);
        hasFailed = false;
      } catch (error) {
        if (!hasFailed && !signal.aborted) this.#service.log.warn(`${name} failed: ${causeOf(error)}`);
        hasFailed = true;
      }
      wait = hasFailed ? Math.min(seconds, MINUTE) : seconds;
    }
  }
}
