import { defineConfig } from 'vitest/config';

const suite = (name, include, exclude = []) => ({
  test: {
    name,
    include,
    exclude: ['**/node_modules/**', ...exclude],
    // Generous, because no test asserts on speed and CI machines are small.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/setup.ts',
    maxWorkers: 2,
    projects: [
      suite('quick', ['test/**/*.test.ts'], ['test/system/**', 'test/outside/**']),
      suite('faults', ['test/system/**/*.test.ts']),
      suite('outside', ['test/outside/**/*.test.ts']),
    ],
  },
});
