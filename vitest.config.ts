import { defineConfig } from 'vitest/config';

const suite = (name, options) => ({
  // Generous, because no test asserts on speed and CI machines are small.
  test: { name, testTimeout: 60_000, hookTimeout: 60_000, ...options },
});

const SLOW = [
  // These start the built command or a browser for each step, or fuzz.
  'test/{cli,docs,pages}/**/*.test.ts',
  'test/*/*.fuzz.test.ts',
  // These take whole servers through outages, restarts and wrong clocks.
  'test/store/*.test.ts',
  'test/backend/{jobs,mdvm-trust}.test.ts',
  'test/mdvm/threats.test.ts',
  'test/service/events.test.ts',
  'test/status/invalidation.test.ts',
  'test/verifier/rotation.test.ts',
  'test/wallet/changes.test.ts',
];
const inOneProcess = { isolate: false, setupFiles: 'test/support/between-files.ts' };

export default defineConfig({
  test: {
    globalSetup: 'test/support/setup.ts',
    maxWorkers: 2,
    projects: [
      suite('quick', {
        include: ['test/**/*.test.ts'],
        exclude: [...SLOW, 'test/system/**', 'test/outside/**'],
        ...inOneProcess,
      }),
      suite('slow', { include: SLOW, ...inOneProcess }),
      suite('faults', { include: ['test/system/**/*.test.ts'] }),
      suite('outside', { include: ['test/outside/**/*.test.ts'], exclude: ['**/node_modules/**'] }),
    ],
  },
});
