// Writes lines to stdout or stderr without ever waiting for the reader, and without ever throwing.
import { writeSync } from 'node:fs';

export const MAX_BUFFERED_BYTES = 1024 * 1024;
/** A pipe keeps a write whole up to this size, also when other programs write to it. */
const WHOLE_WRITE_BYTES = 4096;
const RETRY_MS = 10;
const NEWLINE = 0x0a;

/** Answers how many bytes it took, or throws as write(2) fails. */
export type Write = (bytes: Buffer) => number;

export interface Losses {
  dropped(lines: number): void;
  /** All that waited has been written, after so many lines were dropped. */
  recovered(lines: number): void;
}

export function withoutBlocking(stream: NodeJS.WriteStream & { fd: number }): Write {
  // Node has no public way to do this. A file has no handle, and no reader to wait for.
  const { _handle: handle } = stream as { _handle?: { setBlocking?(isBlocking: boolean): void } };
  handle?.setBlocking?.(false);
  stream.on('error', () => {});
  return (bytes) => {
    // Each program that shares the descriptor can turn the flag back.
    handle?.setBlocking?.(false);
    return writeSync(stream.fd, bytes);
  };
}

function linesIn(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

export class LogOutput {
  readonly #write: Write;
  readonly #losses: Losses;
  /** A turn's lines are written together: under load, one system call serves many requests. */
  #fresh = '';
  #waiting: Buffer[] = [];
  #waitingBytes = 0;
  #isInLine = false;
  #isScheduled = false;
  #unreported = 0;

  constructor(write: Write, losses: Losses) {
    this.#write = write;
    this.#losses = losses;
  }

  /** `line` ends with a newline. */
  write(line: string): void {
    const size = Buffer.byteLength(line);
    if (this.#waitingBytes + size > MAX_BUFFERED_BYTES) {
      this.#drop(1);
    } else {
      if (this.#fresh.length + size > WHOLE_WRITE_BYTES) this.#seal();
      this.#fresh += line;
      this.#waitingBytes += size;
    }
    this.#schedule(setImmediate);
  }

  /** Writes as much as the reader takes now. */
  flush(): void {
    this.#seal();
    try {
      for (let next = this.#waiting[0]; next; next = this.#waiting[0]) this.#writeFrom(next);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EAGAIN') this.#schedule((run) => setTimeout(run, RETRY_MS));
      else this.#dropWaiting();
      return;
    }
    const lost = this.#unreported;
    this.#unreported = 0;
    if (lost > 0) this.#losses.recovered(lost);
  }

  #writeFrom(bytes: Buffer): void {
    const lastEnd = bytes.lastIndexOf(NEWLINE, WHOLE_WRITE_BYTES - 1);
    const taken = this.#write(lastEnd < 0 ? bytes : bytes.subarray(0, lastEnd + 1));
    if (taken === 0) throw Object.assign(new Error('nothing was written'), { code: 'EAGAIN' });
    this.#isInLine = bytes[taken - 1] !== NEWLINE;
    this.#waitingBytes -= taken;
    if (taken < bytes.length) this.#waiting[0] = bytes.subarray(taken);
    else this.#waiting.shift();
  }

  /** The disk is full, or the reader has left. The rest of a line that was begun stays, so that it ends whole. */
  #dropWaiting(): void {
    const all = Buffer.concat(this.#waiting);
    const kept = this.#isInLine ? all.indexOf(NEWLINE) + 1 : 0;
    this.#waiting = kept > 0 ? [all.subarray(0, kept)] : [];
    this.#waitingBytes = kept;
    this.#drop(linesIn(all.subarray(kept)));
  }

  #drop(lines: number): void {
    this.#unreported += lines;
    this.#losses.dropped(lines);
  }

  #seal(): void {
    if (this.#fresh) this.#waiting.push(Buffer.from(this.#fresh));
    this.#fresh = '';
  }

  #schedule(later: (run: () => void) => unknown): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    later(() => {
      this.#isScheduled = false;
      this.flush();
    });
  }
}
