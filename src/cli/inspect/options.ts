// The options of `inspect`.
import { type Command, InvalidArgumentError } from 'commander';
import { readBytes } from '../../config/files.js';
import { sha256 } from '../../protocol/encoding.js';
import { asText } from './search.js';
import { BASE64, HEX, NUMBERS, type Spelling, unescaped } from './spellings.js';

const MAX_VALUE_BYTES = 64 * 1024;

/** One thing that an option's value may mean. "cafe" is base64, hex and text: the attestation shows which was meant. */
export interface Reading {
  bytes: Buffer;
  form: string;
}

const FORMS: [form: string, shape: RegExp, spelling: Spelling][] = [
  ['base64', /^[\w+/\s-]+={0,2}$/, BASE64],
  ['hex', /^(?:(?:0x)?[\da-f]{2}[\s:,-]*)+$/i, HEX],
  ['a list of bytes', /^(?:-?(?:0x[\da-f]{1,2}|\d{1,3})\b[\s,]*)+$/i, NUMBERS],
];

/** The value itself, or `@` and a file that holds it. */
export function bytesArgument(value: string): Reading[] {
  const bytes = value.startsWith('@') ? readBytes(value.slice(1)) : Buffer.from(value);
  if (bytes.length === 0 || bytes.length > MAX_VALUE_BYTES) throw new InvalidArgumentError('Give 1 byte to 64 KiB.');
  const text = asText(bytes).trim();
  const bare = unescaped(text)
    .replace(/^\{\s*"type":\s*"Buffer",\s*"data":|^<Buffer|^\{length = \d+, bytes =/, '')
    .replace(/["'<>[\]{}]/g, '')
    .trim();
  const decoded = FORMS.filter(([, shape]) => shape.test(bare)).map(([form, , { runs, encoding }]) => ({
    form,
    bytes: Buffer.from(runs(bare).join(''), encoding),
  }));
  const readings = [...decoded, { form: 'it stands', bytes }, { form: 'text', bytes: Buffer.from(text) }];
  return readings.filter((reading) => reading.bytes.length > 0);
}

export function hashed(readings: Reading[]): Reading[] {
  return readings.map(({ bytes, form }) => ({ bytes: sha256(bytes), form: `${form}, then hashed with SHA-256` }));
}

function timeArgument(text: string): Date {
  // A time of day needs its zone, or the verdict would depend on where the command runs.
  const day = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d))?$/i.exec(text)?.[1];
  const time = new Date(text);
  // Date would take 30 February for a day in March.
  if (!day || Number.isNaN(time.getTime()) || !new Date(day).toISOString().startsWith(day)) {
    throw new InvalidArgumentError('Give a date, or a time with its zone, such as 2026-01-31T12:00:00Z.');
  }
  return time;
}

export interface SharedOptions {
  at?: Date;
  trustSimulator?: boolean;
  json?: boolean;
}

export function addSharedOptions(command: Command): void {
  command
    .option('--at <time>', 'judge at this ISO 8601 time (default: now)', timeArgument)
    .option('--trust-simulator', "also trust the simulator's root, with which anyone can sign")
    .option('--json', 'print one JSON object');
}
