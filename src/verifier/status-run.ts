// One run over many stored statuses.
import { parseClientStatus } from './client-status.js';
import { VerificationError } from './error.js';
import { isPast, type Timing } from './jwt.js';
import { KnownLists, type Outcome } from './known-lists.js';
import { PackedList } from './packed-list.js';
import { listKey, type Statuses } from './statuses.js';
import type { ClientStatus, StatusResult } from './types.js';

/** A run reads ahead by `batch` items or `lists` unknown lists, and keeps `bytes` of lists. */
const LIMITS = { batch: 4096, lists: 32, fetches: 8, bytes: 256 * 1024 * 1024 };

interface Lookup<Item> {
  status: ClientStatus;
  /** Filled in once the list is there. */
  result: StatusResult<Item>;
}

/** Yields at once what a known list answers. From an unknown list on it reads ahead, to fetch several at a time. */
export async function* checkStatuses<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  statusOf: ((item: Item) => ClientStatus) | undefined,
  statuses: Pick<Statuses, 'freshList'>,
  clock: Timing,
  limits = LIMITS,
): AsyncGenerator<StatusResult<Item>, void, undefined> {
  const lists = new KnownLists(limits.bytes);
  const waiting = new Map<string, Lookup<Item>[]>();
  const held: StatusResult<Item>[] = [];

  const isKnown = (uri: string): boolean => lists.has(uri);

  /** `undefined` if the result has to wait, for its own list or for an earlier item's. */
  function answer(item: Item): StatusResult<Item> | undefined {
    const result: StatusResult<Item> = { item, verdict: 'unknown' };
    const status = read(statusOf ? statusOf(item) : item, result, clock, isKnown);
    const known = status && lists.get(status);
    if (known) fill({ status, result }, known);
    if (waiting.size === 0 && (known || !status)) return result;
    // Copies: once V8 has seen objects from a place live long, it allocates all later ones there at twice the cost.
    const copy = { ...result };
    held.push(copy);
    if (status && !known) {
      const [key, lookup] = [listKey(status), { status: { ...status }, result: copy }];
      if (!waiting.get(key)?.push(lookup)) waiting.set(key, [lookup]);
    }
    return undefined;
  }

  async function release(): Promise<StatusResult<Item>[]> {
    const results = held.splice(0);
    // The workers share one iterator, so each list goes to one of them.
    const queue = [...waiting.values()].values();
    waiting.clear();
    const work = async (): Promise<void> => {
      for (const lookups of queue) {
        const { status } = lookups[0] as Lookup<Item>;
        const outcome = await statuses.freshList(status).then((list) => new PackedList(list), refusal);
        lists.add(status, outcome);
        for (const lookup of lookups) fill(lookup, outcome);
      }
    };
    await Promise.all(Array.from({ length: limits.fetches }, work));
    return results;
  }

  try {
    for await (const item of items) {
      const result = answer(item);
      if (result) yield result;
      else if (held.length === limits.batch || waiting.size === limits.lists) {
        for (const each of await release()) yield each;
      }
    }
  } finally {
    // Also if the source failed: what was read before still gets its verdict.
    for (const each of await release()) yield each;
  }
}

function refusal(error: unknown): VerificationError {
  if (error instanceof VerificationError) return error;
  throw error;
}

/** The status, unless `result` can be told without its list. */
function read(
  stored: unknown,
  result: StatusResult<unknown>,
  clock: Timing,
  isKnown: (uri: string) => boolean,
): ClientStatus | undefined {
  try {
    const status = parseClientStatus(stored, isKnown);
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
