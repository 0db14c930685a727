import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Gathering } from '../../src/http/plumbing/gathering.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function start(longestMs) {
  const gathering = new Gathering(longestMs);
  let released = 0;
  return {
    join: (inFlight) => gathering.join(inFlight).then(() => released++),
    after: (ms) => vi.advanceTimersByTimeAsync(ms).then(() => released),
  };
}

test.each([
  ['an idle server', 30, 2],
  ['a setting of 0', 0, 50],
])('nobody waits with %s', async (_, longestMs, inFlight) => {
  const { join, after } = start(longestMs);
  join(inFlight);
  expect(await after(0)).toBe(1);
});

test('on a busy server, the first request sets the time for all', async () => {
  const { join, after } = start(30);
  join(3);
  expect(await after(29)).toBe(0);
  join(4);
  expect(await after(1)).toBe(2);
});

test('sixteen requests wait for no more, and leave no timer to the next', async () => {
  const { join, after } = start(30);
  for (let i = 0; i < 15; i++) join(3 + i);
  expect(await after(10)).toBe(0);
  join(18);
  expect(await after(0)).toBe(16);
  join(19);
  expect([await after(29), await after(1)]).toEqual([16, 17]);
});

test('a server counts as busy for a moment after a group, but not after a single request', async () => {
  const { join, after } = start(30);
  for (const inFlight of [1, 2, 3]) join(inFlight);
  expect(await after(0)).toBe(3);
  await after(59);
  join(1);
  expect([await after(29), await after(1)]).toEqual([3, 4]);
  join(1);
  expect(await after(0)).toBe(5);
});
