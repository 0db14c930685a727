// Reads what people give to `inspect`. A file that holds no attestation at all is wrong usage, not a verdict.
import { type Command, InvalidArgumentError } from 'commander';
import { decodeText, readBytes, readText } from '../config/files.js';
import { InputError } from '../config/input-error.js';
import { pemBlocks } from '../config/pem.js';

/** Either alphabet, padded or not, wrapped or not. */
function decodeBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\s/g, '');
  return /^[\w+/-]+={0,2}$/.test(compact) ? Buffer.from(compact, 'base64') : undefined;
}

export function base64Argument(text: string): Buffer {
  const bytes = decodeBase64(text);
  if (!bytes?.length) throw new InvalidArgumentError('Give it in base64.');
  return bytes;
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

function chainFromJson(text: string, path: string): Buffer[] {
  let entries: unknown[];
  try {
    entries = JSON.parse(text);
  } catch {
    throw new InputError(`${path}: this starts like a JSON array, but is not valid JSON`);
  }
  return entries.map((entry, index) => {
    const bytes = typeof entry === 'string' && decodeBase64(entry);
    if (!bytes) throw new InputError(`${path}: entry ${index} of the array is not base64`);
    return bytes;
  });
}

export function readChain(path: string): Buffer[] {
  const text = readText(path);
  const blocks = pemBlocks(text, path).filter((block) => block.label === 'CERTIFICATE');
  if (blocks.length > 0) return blocks.map((block) => block.der);
  if (text.trimStart().startsWith('[')) return chainFromJson(text.trim(), path);
  throw new InputError(`${path}: expected certificates in PEM form, or a JSON array of base64 certificates`);
}

export function readAttestationObject(path: string): Buffer {
  const bytes = readBytes(path);
  // CBOR arrays and maps start with a byte from 80 to BF, and no text does.
  if (((bytes[0] ?? 0) & 0xc0) === 0x80) return bytes;
  const text = decodeText(bytes, path).trim();
  const decoded = decodeBase64(text.replace(/^"(.*)"$/s, '$1'));
  if (!decoded) throw new InputError(`${path}: expected an App Attest attestation object, in base64 or as raw CBOR`);
  return decoded;
}
