import fc from 'fast-check';
import { test } from 'vitest';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) };
const TIMEOUT = 60_000 + RUNS.numRuns * 100;

export const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 })), {
  minLength: 1,
  maxLength: 3,
});

export function edited(bytes, changes) {
  const result = [...bytes];
  for (const [at, removed, inserted] of changes) result.splice(at % (result.length || 1), removed, ...inserted);
  return Buffer.from(result);
}

export const fuzz = (title, ...property) => test(title, () => fc.assert(fc.asyncProperty(...property), RUNS), TIMEOUT);
