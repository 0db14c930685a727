import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/setup.ts',
    maxWorkers: 2,
    // Generous, because no test asserts on speed and CI machines are small.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
