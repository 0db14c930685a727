// Finds certificates or attestation objects in a file without knowing its format. Each starts with fixed bytes and
// states its own length, so it is enough to decode the file in every spelling and look for that start. Whatever
// surrounds it (PKCS#7, JSON, a curl command) needs no parser.
import { decodeText } from '../../config/files.js';
import { BASE64, dumpedBytes, HEX, layouts, NUMBERS, type Spelling, unescaped } from './spellings.js';

/** Encodings around each other, as in base64 of a JSON array of base64. */
const MAX_DEPTH = 4;
/** Over all readings of one file. */
const MAX_CHARACTERS = 32 * 1024 * 1024;
/** Up to here every layout is tried, even if no start has been seen or joined lines already seem to fit. */
const THOROUGH_CHARACTERS = 1024 * 1024;
const MAX_STARTS = 50_000;
const MIN_HEAD_BYTES = 12;
const TEXT_INSIDE = /[\t\n\r -~]{200}[\t\n\r -~]*/g;

export interface Sought {
  /** Matches its first bytes, read as Latin-1. */
  start: RegExp;
  /** The length of the one that `bytes` start with. Throws unless that is whole. */
  measure(bytes: Buffer): number;
}

export interface Find {
  bytes: Buffer;
  /** Put together from several runs. */
  isJoined: boolean;
  /** False if it was joined and ends inside a run, or holds another's start: it probably has foreign bytes. */
  isExact: boolean;
}

export interface Findings {
  /** Without duplicates, in the order found. */
  finds: Find[];
  /** Whether one starts that no reading could complete. */
  hasFragment: boolean;
  /** Whether a limit ended the search early. */
  isOverLimit: boolean;
}

/** Latin-1 keeps ASCII as it is, so other bytes in a log do no harm. */
export function asText(bytes: Buffer): string {
  try {
    return decodeText(bytes, 'input');
  } catch {
    return bytes.toString('latin1').replaceAll('\0', '');
  }
}

/** Digits decoded from the one at `shift` on. */
interface Decoding {
  bytes: Buffer;
  shift: number;
}

class Search {
  readonly #sought: Sought;
  readonly #finds = new Map<string, Find>();
  /** The first bytes of each one that was not whole in some reading. */
  readonly #heads = new Set<string>();
  readonly #texts = new Set<string>();
  #characters = 0;
  #starts = 0;

  constructor(sought: Sought, file: Buffer) {
    this.#sought = sought;
    this.#inBytes(file);
    this.#inText(asText(file), 1);
  }

  get findings(): Findings {
    return { finds: [...this.#finds.values()], hasFragment: this.#hasFragment, isOverLimit: this.#isOverLimit };
  }

  get #isOverLimit(): boolean {
    return this.#characters > MAX_CHARACTERS || this.#starts > MAX_STARTS;
  }

  get #hasFragment(): boolean {
    const wholes = [...this.#finds.keys()];
    return [...this.#heads].some((head) => !wholes.some((whole) => whole.startsWith(head)));
  }

  get #isSettled(): boolean {
    const isThorough = this.#characters < THOROUGH_CHARACTERS;
    const isSure = ({ isExact, isJoined }: Find): boolean => isExact && !(isJoined && isThorough);
    if (this.#starts === 0) return !isThorough;
    return this.#finds.size > 0 && [...this.#finds.values()].every(isSure) && !this.#hasFragment;
  }

  #inText(raw: string, depth: number): void {
    if (depth > MAX_DEPTH || this.#isOverLimit || this.#texts.has(raw)) return;
    this.#texts.add(raw);
    for (const bytes of dumpedBytes(raw)) {
      this.#inBytes(bytes);
      this.#inTextInside(bytes, depth);
    }
    const text = unescaped(raw);
    this.#inLayout(text, depth, true);
    for (const layout of layouts(text)) {
      if (this.#isSettled || this.#isOverLimit) return;
      this.#inLayout(layout, depth, false);
    }
  }

  #inLayout(text: string, depth: number, isAsWritten: boolean): void {
    this.#characters += text.length;
    for (const spelling of [BASE64, HEX, NUMBERS]) this.#inSpelling(text, spelling, depth, isAsWritten);
  }

  /** Words before the data shift its digits, so the joined runs are decoded at every alignment. */
  #inSpelling(text: string, { runs, encoding }: Spelling, depth: number, isAsWritten: boolean): void {
    const found = runs(text);
    const digits = found.join('');
    const [shifts, digitsPerByte] = encoding === 'base64' ? [[0, 1, 2, 3], 4 / 3] : [[0, 1], 2];
    const decodings = shifts.map((shift) => ({ shift, bytes: Buffer.from(digits.slice(shift), encoding) }));
    let end = 0;
    const runEnds = found.map((run) => (end += run.length));
    this.#collect(decodings, digitsPerByte, runEnds, isAsWritten);
    for (const { bytes } of decodings) this.#inTextInside(bytes, depth);
  }

  #inTextInside(bytes: Buffer, depth: number): void {
    for (const inner of bytes.toString('latin1').match(TEXT_INSIDE) ?? []) this.#inText(inner, depth + 1);
  }

  #inBytes(bytes: Buffer): void {
    this.#collect([{ bytes, shift: 0 }], 1, [bytes.length], false);
  }

  /** Places are counted in digits, which all decodings share. */
  #collect(decodings: Decoding[], digitsPerByte: number, runEnds: number[], isAsWritten: boolean): void {
    const starts = decodings.flatMap(({ bytes, shift }) =>
      Array.from(bytes.toString('latin1').matchAll(this.#sought.start), ({ index }) => ({
        rest: bytes.subarray(index),
        placeOf: (offset: number): number => shift + Math.ceil((index + offset) * digitsPerByte),
      })),
    );
    this.#starts += starts.length;
    if (starts.length === 0 || this.#starts > MAX_STARTS) return;
    starts.sort((a, b) => a.placeOf(0) - b.placeOf(0));
    const boundaries = new Set(runEnds);
    let run = 0;
    for (const [i, { rest, placeOf }] of starts.entries()) {
      while ((runEnds[run] as number) <= placeOf(0)) run++;
      const [runEnd, next] = [runEnds[run] as number, starts[i + 1]?.placeOf(0) ?? Number.POSITIVE_INFINITY];
      const length = this.#measure(rest);
      if (length === undefined) {
        // Only what its own run holds is surely its own, less an end that may be a word or half a digit.
        const own = Math.floor((Math.min(runEnd, next) - placeOf(0)) / digitsPerByte) - MIN_HEAD_BYTES;
        this.#heads.add(rest.toString('latin1', 0, Math.max(isAsWritten ? own : 0, MIN_HEAD_BYTES)));
        continue;
      }
      const end = placeOf(length);
      const isExact = end === next || (end < next && (end <= runEnd || boundaries.has(end)));
      const id = rest.toString('latin1', 0, length);
      if (!this.#finds.get(id)?.isExact)
        this.#finds.set(id, { bytes: Buffer.from(id, 'latin1'), isJoined: end > runEnd, isExact });
    }
  }

  #measure(bytes: Buffer): number | undefined {
    try {
      return this.#sought.measure(bytes);
    } catch {
      return undefined;
    }
  }
}

export function search(file: Buffer, sought: Sought): Findings {
  return new Search(sought, file).findings;
}
