// Runs a command with CONFORMANCE_DATABASE_URL set to a throwaway PostgreSQL.
import { spawnSync } from 'node:child_process';
import { startPostgres } from '../test/support/postgres.js';

const [command, ...args] = process.argv.slice(2);
const server = await startPostgres();
const env = { ...process.env, CONFORMANCE_DATABASE_URL: server.url };
try {
  process.exitCode = spawnSync(command, args, { env, stdio: 'inherit' }).status ?? 1;
} finally {
  await server.remove();
}
