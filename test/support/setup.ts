// One PostgreSQL for all test files, in which each makes databases of its own.
import { POSTGRES_BIN, startPostgres } from './postgres.js';

export default async function setup({ provide }) {
  const server = POSTGRES_BIN && (await startPostgres({ settings: { fsync: 'off' } }));
  provide('postgresUrl', server?.url ?? '');
  return () => server?.remove();
}
