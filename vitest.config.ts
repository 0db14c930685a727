import { defineConfig } from 'vitest/config';

const suite = (name, options) => ({
  // Generous, because no test asserts on speed and CI machines are small.
  test: { name, testTimeout: 60_000, hookTimeout: 60_000, ...options },
});

export default defineConfig({
  test: {
    globalSetup: 'test/support/setup.ts',
    maxWorkers: 2,
    projects: [
      suite('quick', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/system/**', 'test/outside/**'],
        isolate: false,
        setupFiles: 'test/support/between-files.ts',
      }),
      suite('faults', { include: ['test/system/**/*.test.ts'] }),
      suite('outside', { include: ['test/outside/**/*.test.ts'], exclude: ['**/node_modules/**'] }),
    ],
  },
});
