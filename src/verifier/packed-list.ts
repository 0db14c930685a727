// A status list in little memory. Nearly all entries are 0, so a run over thousands of lists keeps only the others.
import { type StatusList, valueIn } from './status-list.js';

/** The position and the value of a word that is not 0. */
const BYTES_PER_WORD_KEPT = 8;

export interface PackedList {
  /** In bytes. */
  size: number;
  /** `undefined` beyond the list's end. */
  valueAt(idx: number): number | undefined;
}

export function pack({ bits, bytes }: StatusList): PackedList {
  // A copy, since zlib's output may be a small part of a large buffer, and need not start at a word.
  const words = new Uint32Array(Math.ceil(bytes.length / 4));
  new Uint8Array(words.buffer).set(bytes);
  const positions: number[] = [];
  const most = bytes.length / BYTES_PER_WORD_KEPT;
  for (let at = 0; at < words.length && positions.length <= most; at++) if (words[at] !== 0) positions.push(at);
  if (positions.length > most) return whole(bits, new Uint8Array(words.buffer, 0, bytes.length));
  const kept = new Uint32Array(positions);
  return sparse(bits, bytes.length, kept, new Uint8Array(kept.map((at) => words[at] as number).buffer));
}

// Functions of their own, so that what they return holds on to nothing else.
function whole(bits: StatusList['bits'], bytes: Uint8Array): PackedList {
  const byteAt = (at: number): number | undefined => bytes[at];
  return { size: bytes.length, valueAt: (idx) => valueIn(bits, byteAt, idx) };
}

function sparse(bits: StatusList['bits'], length: number, positions: Uint32Array, kept: Uint8Array): PackedList {
  const byteAt = (at: number): number | undefined => {
    if (at >= length) return undefined;
    let [low, high] = [0, positions.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((positions[middle] as number) < at >>> 2) low = middle + 1;
      else high = middle;
    }
    return positions[low] === at >>> 2 ? kept[low * 4 + (at & 3)] : 0;
  };
  return { size: positions.length * BYTES_PER_WORD_KEPT, valueAt: (idx) => valueIn(bits, byteAt, idx) };
}
