import { expect, test } from 'vitest';
import { RecentlyUsed } from '../../src/attestation/recently-used.js';

test('forgets what was set longest ago', () => {
  const cache = new RecentlyUsed(2);
  for (const key of ['a', 'b', 'a', 'c']) cache.set(key, key);
  expect(['a', 'b', 'c'].map((key) => cache.get(key))).toEqual(['a', undefined, 'c']);
  cache.clear();
  expect(cache.get('c')).toBeUndefined();
});
