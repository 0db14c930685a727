// Positions in a list are given out in order; indexes must show no order. A keyed permutation maps one to the
// other, so nothing searches for a free index, and none is given twice. Stored lists depend on every detail here.
import { createCipheriv } from 'node:crypto';

const ROUNDS = 10;
const BLOCK = 16;

/** A balanced Feistel network with AES-256 as its round function. One AES call a round serves all values. */
function feistel(values: Uint32Array, halfBits: number, key: Buffer): Uint32Array {
  const mask = (1 << halfBits) - 1;
  const aes = createCipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  const blocks = Buffer.alloc(values.length * BLOCK);
  for (let round = 0; round < ROUNDS; round++) {
    values.forEach((value, i) => {
      blocks.writeUInt32BE((round << 24) | (value & mask), i * BLOCK);
    });
    const noise = aes.update(blocks);
    values.forEach((value, i) => {
      values[i] = ((value & mask) << halfBits) | ((value >>> halfBits) ^ (noise.readUInt32BE(i * BLOCK) & mask));
    });
  }
  return values;
}

interface Keyed {
  secret: string;
  size: number;
}

const halfBitsOf = (size: number): number => Math.ceil((32 - Math.clz32(size - 1)) / 2);

/** The indexes of these positions, in a list of `size` entries. */
export function indexesOf(positions: Uint32Array, { secret, size }: Keyed): Uint32Array {
  const indexes = feistel(positions.slice(), halfBitsOf(size), Buffer.from(secret, 'base64url'));
  // Cycle walking: what lands beyond the list goes round again, which keeps the mapping one to one.
  const outside = indexes.filter((index) => index >= size);
  if (outside.length === 0) return indexes;
  const walked = indexesOf(outside, { secret, size });
  let next = 0;
  return indexes.map((index) => (index < size ? index : (walked[next++] as number)));
}

/** The inverse of `indexesOf`, for an index under `size`: the same rounds and the same walk, backwards. */
export function positionOf(index: number, { secret, size }: Keyed): number {
  const halfBits = halfBitsOf(size);
  const mask = (1 << halfBits) - 1;
  const aes = createCipheriv('aes-256-ecb', Buffer.from(secret, 'base64url'), null).setAutoPadding(false);
  const block = Buffer.alloc(BLOCK);
  let value = index;
  do {
    for (let round = ROUNDS - 1; round >= 0; round--) {
      const low = value >>> halfBits;
      block.writeUInt32BE((round << 24) | low);
      value = (((value ^ aes.update(block).readUInt32BE()) & mask) << halfBits) | low;
    }
  } while (value >= size);
  return value;
}
