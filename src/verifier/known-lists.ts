// The status lists that one run has fetched.
import { LRUCache } from 'lru-cache';
import { VerificationError } from './error.js';
import type { PackedList } from './packed-list.js';
import type { Origin } from './trust.js';
import type { ClientStatus } from './types.js';

/** About what a list's address and objects, or an error, take. */
const OVERHEAD_BYTES = 2048;

/** A failure is kept too, or a list that is down would be asked for by each of its statuses. */
export type Outcome = PackedList | VerificationError;

interface Known {
  origin: Origin;
  outcome: Outcome;
  /** The same address, for statuses of another origin, and so with other signers. */
  other: Known | undefined;
}

/** By address, since a `listKey` for each status would cost more than all the rest of its check. */
export class KnownLists {
  readonly #lists: LRUCache<string, Known>;
  /** Lists of one origin share its object, which so stays in the processor's cache. */
  #lastOrigin: Origin | undefined;

  constructor(maxSize: number) {
    this.#lists = new LRUCache({ maxSize, sizeCalculation: sizeOf });
  }

  has(uri: string): boolean {
    return this.#lists.has(uri);
  }

  get(status: ClientStatus): Outcome | undefined {
    let known = this.#lists.get(status.uri);
    while (known && !isSame(known.origin, status)) known = known.other;
    return known?.outcome;
  }

  add(status: ClientStatus, outcome: Outcome): void {
    const origin = this.#lastOrigin && isSame(this.#lastOrigin, status) ? this.#lastOrigin : status;
    this.#lastOrigin = origin;
    this.#lists.set(status.uri, { origin, outcome, other: this.#lists.get(status.uri) });
  }
}

function isSame(a: Origin, b: Origin): boolean {
  if (a.provider !== b.provider || a.trustAnchor !== b.trustAnchor) return false;
  return a.otherAnchors === b.otherAnchors || JSON.stringify(a.otherAnchors) === JSON.stringify(b.otherAnchors);
}

function sizeOf(first: Known): number {
  let size = 0;
  for (let known: Known | undefined = first; known; known = known.other) {
    size += OVERHEAD_BYTES + (known.outcome instanceof VerificationError ? 0 : known.outcome.size);
  }
  return size;
}
