// The tests that stryker.store.config.mjs runs for each mutant.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: [
      process.env.MUTATE === 'url' ? 'test/store/direct/postgres-url.test.ts' : 'test/{store,status}/direct/*.test.ts',
    ],
    provide: { postgresUrl: process.env.MUTATION_POSTGRES_URL ?? '' },
    isolate: false,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
