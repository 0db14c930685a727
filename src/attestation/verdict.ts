import { DerError } from '../protocol/der.js';

/** Evidence that is not accepted. `reason` is for people, may change between versions, and holds no device identifier. */
export interface Refused {
  ok: false;
  reason: string;
}

/** Ends a verification at its first failed check. It never leaves this package. */
export class FailedCheck extends Error {}

export function check(condition: unknown, reason: string): asserts condition {
  if (!condition) throw new FailedCheck(reason);
}

/** Another library's message could quote the input, so only our own become reasons. */
const isOurs = (error: unknown): error is Error => error instanceof FailedCheck || error instanceof DerError;

export function refused(error: unknown): Refused {
  return { ok: false, reason: isOurs(error) ? error.message : 'the input cannot be read' };
}

/** Runs a parser, and says in its failure what was being read. */
export function reading<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new FailedCheck(`${what} is malformed${isOurs(error) ? `: ${error.message}` : ''}`);
  }
}
