// Requests that take each step side by side keep that step's code in the processor's caches, and share one commit.
// At the peak they arrive together anyway. Below it, a busy server lets a few gather first.

/** With fewer under way the server is idle, and a request waits for nobody. */
const BUSY = 3;
const ENOUGH = 16;

export class Gathering {
  readonly #longestMs: number;
  #waiting: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;
  /** A group's answers leave together, so for a moment after it a busy server has nothing under way. */
  #busyUntil = 0;

  constructor(longestMs: number) {
    this.#longestMs = longestMs;
  }

  /** Resolves in a later turn of the event loop, with all others that wait. `inFlight` includes the caller. */
  join(inFlight: number): Promise<void> {
    return new Promise((resolve) => {
      const count = this.#waiting.push(resolve);
      if (count === 1 && this.#longestMs > 0 && (inFlight >= BUSY || performance.now() < this.#busyUntil)) {
        this.#timer = setTimeout(this.#release, this.#longestMs);
      } else if (count === 1 || (count === ENOUGH && this.#timer)) {
        clearTimeout(this.#timer);
        setImmediate(this.#release);
      }
    });
  }

  readonly #release = (): void => {
    this.#timer = undefined;
    if (this.#waiting.length >= BUSY) this.#busyUntil = performance.now() + 2 * this.#longestMs;
    for (const resolve of this.#waiting.splice(0)) resolve();
  };
}
