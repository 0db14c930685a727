// Lists of certificate serial numbers: Google's revocation list, and the operator's leaked keys.
import { statSync } from 'node:fs';
import { decodeText, MAX_FILE_BYTES, readText } from '../config/files.js';
import { InputError } from '../config/input-error.js';
import { parseSerial } from '../config/kinds.js';
import type { Settings } from '../config/settings.js';
import { fetchBounded } from '../protocol/bounded-fetch.js';
import { isObject } from '../protocol/claims.js';
import { parseJsonObject } from '../protocol/encoding.js';
import type { Documents } from '../store/documents.js';

export type SerialStatus = [serial: string, status: 'REVOKED' | 'SUSPENDED'];

const FETCH_TIMEOUT_MS = 10_000;

function parseRevocationList(text: string, name: string): SerialStatus[] {
  const list = parseJsonObject(Buffer.from(text));
  if (typeof list === 'string') throw new InputError(`${name} ${list}`);
  if (!isObject(list.entries)) throw new InputError(`${name} has no object "entries", so it is no revocation list`);
  return Object.entries(list.entries).flatMap(([spelling, entry]): SerialStatus[] => {
    const serial = parseSerial(spelling);
    // A status that Google adds later blocks a phone, but never wipes it.
    return serial ? [[serial, isObject(entry) && entry.status === 'REVOKED' ? 'REVOKED' : 'SUSPENDED']] : [];
  });
}

type ListSource = Settings['mdvm']['android']['revocation_list'];

/** Google's list from its file or URL, with the time that its age counts from. */
export async function readRevocationList(
  { file, url }: ListSource,
  now: number,
): Promise<{ entries: SerialStatus[]; at: number } | undefined> {
  if (file) {
    const entries = parseRevocationList(readText(file), file);
    return { entries, at: Math.min(now, Math.floor(statSync(file).mtimeMs / 1000)) };
  }
  if (!url) return undefined;
  const bytes = await fetchBounded(url, { maxBytes: MAX_FILE_BYTES, timeoutMs: FETCH_TIMEOUT_MS });
  return { entries: parseRevocationList(decodeText(bytes, url), url), at: now };
}

/** The copy lives in the database, so it survives restarts and serves every replica. A bad one changes nothing. */
export async function refreshRevocationList(source: ListSource, documents: Documents, now: number): Promise<void> {
  const list = await readRevocationList(source, now);
  if (list) await documents.replace('google_revocations', list.entries, list.at);
}

/** One serial number a line; `#` starts a comment. */
export function parseLeakedKeys(text: string, name: string): string[] {
  return text.split('\n').flatMap((line, i) => {
    const value = line.replace(/#.*/, '').trim();
    if (value === '') return [];
    // Spaces may part bytes, but "1a2b 3c4d" could as well be two serials.
    const serial = /\s/.test(value) && !/^(\w\w\s+)+\w\w$/.test(value) ? undefined : parseSerial(value);
    if (!serial) throw new InputError(`${name}:${i + 1}: expected one certificate serial number in hex`);
    return [serial];
  });
}
