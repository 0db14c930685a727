// A status list in little memory. Nearly all entries are 0, so a run over thousands of lists keeps only the others.
import { type StatusList, valueIn } from './status-list.js';

/** So that a byte's place in its block fits into a byte. */
const BLOCK = 256;

/** Shared, since memory that is taken and dropped for each list keeps the garbage collector busy. */
let scratch = new Uint16Array(0);

/** Keeps each byte that is not 0 with its place in its block, or the list as it is if over a quarter are such. */
export class PackedList {
  readonly #bits: number;
  readonly #length: number;
  /** Where each block begins in `#kept`. Absent if that is the whole list. */
  readonly #starts: Uint32Array | undefined;
  readonly #kept: Uint16Array | Uint8Array;

  constructor({ bits, bytes }: StatusList) {
    this.#bits = bits;
    this.#length = bytes.length;
    this.#starts = gather(bytes);
    // A copy, since zlib's output may be a part of a larger buffer.
    this.#kept = this.#starts ? scratch.slice(0, this.#starts.at(-1)) : new Uint8Array(bytes);
  }

  /** In bytes. */
  get size(): number {
    return (this.#starts?.byteLength ?? 0) + this.#kept.byteLength;
  }

  /** `undefined` beyond the list's end. */
  valueAt(idx: number): number | undefined {
    return valueIn(this.#bits, (at) => (at < this.#length ? this.#byteAt(at) : undefined), idx);
  }

  #byteAt(at: number): number | undefined {
    const starts = this.#starts;
    if (!starts) return this.#kept[at];
    const block = Math.floor(at / BLOCK);
    for (let each = starts[block] as number; each < (starts[block + 1] as number); each++) {
      const pair = this.#kept[each] as number;
      if (pair >> 8 === at % BLOCK) return pair & 255;
    }
    return 0;
  }
}

/** Puts the bytes that are not 0 into `scratch`, and answers where each block begins there, unless they are many. */
function gather(bytes: Uint8Array): Uint32Array | undefined {
  const most = bytes.length >>> 2;
  if (scratch.length < most + BLOCK) scratch = new Uint16Array(most + BLOCK);
  const [kept, starts] = [scratch, new Uint32Array(Math.ceil(bytes.length / BLOCK) + 1)];
  let count = 0;
  for (let block = 1; block < starts.length; block++) {
    const end = Math.min(bytes.length, block * BLOCK);
    // Without a branch, which the processor would guess wrongly for each revocation.
    for (let at = (block - 1) * BLOCK; at < end; at++) {
      const byte = bytes[at] as number;
      kept[count] = (at << 8) | byte;
      count += (byte + 255) >> 8;
    }
    if (count > most) return undefined;
    starts[block] = count;
  }
  return starts;
}
