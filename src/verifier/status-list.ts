// The bit string of a Token Status List.
import { promisify } from 'node:util';
import { inflate, inflateSync } from 'node:zlib';
import { isObject } from '../protocol/claims.js';
import { VerificationError } from './error.js';
import { malformed, member } from './jwt.js';

const MAX_INFLATED_BYTES = 16 * 1024 * 1024;
/** Room for a million entries, which take less time to inflate than to hand to another thread. */
const SMALL = { maxOutputLength: 129 * 1024, chunkSize: 129 * 1024 };

export interface StatusList {
  bits: 1 | 2 | 4 | 8;
  bytes: Uint8Array;
}

/** Reads the `status_list` claim of a list's token. */
export async function decodeStatusList(claim: unknown): Promise<StatusList> {
  if (!isObject(claim)) throw malformed('STATUS_LIST', 'needs an object as status_list');
  const { bits, lst } = claim;
  if (bits !== 1 && bits !== 2 && bits !== 4 && bits !== 8) throw malformed('STATUS_LIST', 'needs 1, 2, 4 or 8 bits');
  if (typeof lst !== 'string' || !/^[\w-]+$/.test(lst)) throw malformed('STATUS_LIST', 'needs base64url as lst');
  try {
    return { bits, bytes: await inflated(Buffer.from(lst, 'base64url')) };
  } catch (cause) {
    throw malformed('STATUS_LIST', 'has an lst that is not zlib, or inflates to more than 16 MiB', cause);
  }
}

async function inflated(compressed: Buffer): Promise<Uint8Array> {
  try {
    const bytes = inflateSync(compressed, SMALL);
    // A copy, or a short list would hold on to its whole chunk.
    return bytes.length < SMALL.chunkSize / 2 ? Buffer.from(bytes) : bytes;
  } catch (error) {
    if (member(error, 'code') !== 'ERR_BUFFER_TOO_LARGE') throw error;
    return promisify(inflate)(compressed, { maxOutputLength: MAX_INFLATED_BYTES });
  }
}

/** Entries fill each byte from its least significant bit. */
export function valueIn(bits: number, byteAt: (at: number) => number | undefined, idx: number): number | undefined {
  const perByte = 8 / bits;
  const byte = byteAt(Math.floor(idx / perByte));
  return byte === undefined ? undefined : (byte >> ((idx % perByte) * bits)) & ((1 << bits) - 1);
}

export function statusAt({ bits, bytes }: StatusList, idx: number): number {
  const value = valueIn(bits, (at) => bytes[at], idx);
  if (value !== undefined) return value;
  throw new VerificationError('STATUS_INDEX_OUT_OF_RANGE', `the status list has no entry ${idx}`);
}
