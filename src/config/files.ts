// The one place that reads people's files, so that every way of saving them reads the same.
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { InputError, messageOf } from './input-error.js';

export const MAX_FILE_BYTES = 16 * 1024 * 1024;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission to read it is missing',
  EISDIR: 'it is a folder, not a file',
};

/** Reads in steps, because a pipe or a device states no size. */
export function readBytes(path: string, maxBytes = MAX_FILE_BYTES): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    while (size <= maxBytes) {
      const chunk = Buffer.allocUnsafe(65_536);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
  } catch (error) {
    throw new InputError(`${path}: ${CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw new InputError(`${path}: the file is larger than ${maxBytes / 2 ** 20} MiB`);
}

function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = bytes;
  // Without a byte-order mark, UTF-16 shows in the zero half of its first (ASCII) character.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16, drops byte-order marks and ends every line with LF. `name` is for messages. */
export function decodeText(bytes: Uint8Array, name: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    if (encoding !== 'utf-8') throw new InputError(`${name}: this looks like UTF-16, but is damaged; save it as UTF-8`);
    const lines = Buffer.from(bytes).toString('latin1').split('\n');
    const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
    throw new InputError(`${name}:${line}: this line is in an unknown code page; save the file as UTF-8`);
  }
  if (text.includes('\0')) throw new InputError(`${name}: this is not UTF-8 or UTF-16 text; save it as UTF-8`);
  // Files joined with `cat` have marks in the middle too.
  return text.replaceAll('\uFEFF', '').replace(/\r\n?/g, '\n');
}

export function readText(path: string, maxBytes?: number): string {
  return decodeText(readBytes(path, maxBytes), path);
}
