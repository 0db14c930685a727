import type { Clock } from '../protocol/time.js';

/**
 * Shares the result of `load` among callers, but only if the load began in the caller's own second or later.
 * So a result is never a second stale, and there is at most one load a second and one at a time.
 * A stopwatch sees to that when the clock stands still, or steps back to the same second.
 */
export function freshEachSecond<T>(clock: Clock, load: () => Promise<T>): () => Promise<T> {
  let latest: { second: number; ms: number; result: Promise<T> } | undefined;
  let queued: Promise<T> | undefined;
  function begin(): Promise<T> {
    queued = undefined;
    latest = { second: clock(), ms: performance.now(), result: load() };
    return latest.result;
  }
  return () => {
    if (!latest) return begin();
    if (latest.second === clock() && performance.now() - latest.ms < 1000) return latest.result;
    queued ??= latest.result.then(begin, begin);
    return queued;
  };
}
