// One run over many stored statuses.
import { LRUCache } from 'lru-cache';
import { parseClientStatus } from './client-status.js';
import { VerificationError } from './error.js';
import { isPast, type Timing } from './jwt.js';
import { type PackedList, pack } from './packed-list.js';
import { listKey, type Statuses } from './statuses.js';
import type { ClientStatus, StatusResult } from './types.js';

const LIMITS = { batch: 4096, fetches: 8, bytes: 256 * 1024 * 1024 };
/** About what a list's key and objects, or an error, take. */
const OVERHEAD_BYTES = 2048;

/** A failure is kept too, or a list that is down would be asked for by each of its statuses. */
type Outcome = PackedList | VerificationError;

interface Lookup<Item> {
  status: ClientStatus;
  /** Filled in once the list is there. */
  result: StatusResult<Item>;
}

export async function* checkStatuses<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  statusOf: ((item: Item) => ClientStatus) | undefined,
  statuses: Pick<Statuses, 'freshList'>,
  clock: Timing,
  limits = LIMITS,
): AsyncGenerator<StatusResult<Item>, void, undefined> {
  const lists = new LRUCache<string, Outcome>({
    maxSize: limits.bytes,
    sizeCalculation: (outcome) => OVERHEAD_BYTES + (outcome instanceof VerificationError ? 0 : outcome.size),
  });

  async function resultsOf(batch: Item[]): Promise<StatusResult<Item>[]> {
    const waiting = new Map<string, Lookup<Item>[]>();
    const results = batch.map((item) => {
      const result: StatusResult<Item> = { item, verdict: 'unknown' };
      const status = read(statusOf ? statusOf(item) : item, result, clock);
      if (!status) return result;
      const key = listKey(status);
      const known = lists.get(key);
      if (known) fill({ status, result }, known);
      else if (!waiting.get(key)?.push({ status, result })) waiting.set(key, [{ status, result }]);
      return result;
    });
    // The workers share one iterator, so each list goes to one of them.
    const queue = waiting.entries();
    const work = async (): Promise<void> => {
      for (const [key, lookups] of queue) {
        const outcome = await statuses.freshList((lookups[0] as Lookup<Item>).status).then(pack, refusal);
        lists.set(key, outcome);
        for (const lookup of lookups) fill(lookup, outcome);
      }
    };
    await Promise.all(Array.from({ length: limits.fetches }, work));
    return results;
  }

  for await (const batch of batchesOf(items, limits.batch)) for (const result of await resultsOf(batch)) yield result;
}

async function* batchesOf<Item>(items: Iterable<Item> | AsyncIterable<Item>, size: number): AsyncGenerator<Item[]> {
  let batch: Item[] = [];
  try {
    for await (const item of items) {
      if (batch.push(item) < size) continue;
      yield batch;
      batch = [];
    }
  } catch (error) {
    // What was read before the source failed still gets its verdict.
    yield batch;
    throw error;
  }
  yield batch;
}

function refusal(error: unknown): VerificationError {
  if (error instanceof VerificationError) return error;
  throw error;
}

/** The status, unless `result` can be told without its list. */
function read(stored: unknown, result: StatusResult<unknown>, clock: Timing): ClientStatus | undefined {
  try {
    const status = parseClientStatus(stored);
    if (!isPast(status.exp, clock)) return status;
    result.code = 'STATUS_EXPIRED';
  } catch (error) {
    Object.assign(result, { code: refusal(error).code, error });
  }
  return undefined;
}

/** Makes no error for an entry: a stack trace costs more than all the rest. */
function fill({ status, result }: Lookup<unknown>, outcome: Outcome): void {
  if (outcome instanceof VerificationError) {
    Object.assign(result, { code: outcome.code, error: outcome });
    return;
  }
  const value = outcome.valueAt(status.idx);
  if (value === 0) result.verdict = 'valid';
  else if (value === 1) Object.assign(result, { verdict: 'revoked', code: 'STATUS_REVOKED' });
  else if (value === 2) Object.assign(result, { verdict: 'suspended', code: 'STATUS_SUSPENDED' });
  else result.code = value === undefined ? 'STATUS_INDEX_OUT_OF_RANGE' : 'STATUS_UNKNOWN';
}
