// Real PostgreSQL servers on loopback, from the system's own binaries.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';

const DEBIAN = '/usr/lib/postgresql';
const installed = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
const candidates = process.env.POSTGRES_BIN
  ? [process.env.POSTGRES_BIN]
  : [...installed, ...(process.env.PATH ?? '').split(delimiter)];
export const POSTGRES_BIN = candidates.find(
  (dir) => existsSync(join(dir, 'initdb')) && existsSync(join(dir, 'postgres')),
);

/** PostgreSQL and PgBouncer refuse to run as root. */
export function unprivileged() {
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  const user = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
  const dir = mkdtempSync(join(tmpdir(), 'attester-pg-'));
  if (user.uid) chownSync(dir, user.uid, user.gid);
  return { dir, options: { ...user, cwd: dir } };
}

export async function query(url, text) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

export async function newDatabase(serverUrl) {
  const name = `test_${randomBytes(6).toString('hex')}`;
  await query(serverUrl, `CREATE DATABASE ${name}`);
  return new URL(name, serverUrl).href;
}

export async function untilAnswering(url) {
  for (let tries = 0; ; tries++) {
    try {
      return await query(url, 'SELECT 1');
    } catch (error) {
      if (tries === 600) throw error;
      await sleep(50);
    }
  }
}

/** With `primary`, it is a streaming standby of that server. `files` go into its data folder, by name. */
export async function startPostgres({ settings = {}, files = {}, primary = undefined } = {}) {
  const { dir, options } = unprivileged();
  const data = join(dir, 'data');
  const run = (program, ...args) => promisify(execFile)(join(POSTGRES_BIN, program), args, options);
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');

  if (primary) await run('pg_basebackup', '-D', data, '-d', primary.url, '-R', '--checkpoint=fast', '--no-sync');
  else await run('initdb', '-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync');
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', max_connections: 200, ...settings };
  for (const [name, value] of Object.entries(all))
    appendFileSync(join(data, 'postgresql.conf'), `${name} = '${value}'\n`);

  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(data, name), text, { mode: 0o600 });
    if (options.uid) chownSync(join(data, name), options.uid, options.gid);
  }

  const server = {
    data,
    port,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    process: undefined,
    run,
    async start() {
      server.process = spawn(join(POSTGRES_BIN, 'postgres'), ['-D', data], { ...options, stdio: 'ignore' });
      server.exited = once(server.process, 'exit');
      await untilAnswering(server.url);
    },
    /** Without a checkpoint, as in a crash. */
    async crash() {
      server.process.kill('SIGQUIT');
      await server.exited;
    },
    promote: () => run('pg_ctl', 'promote', '-D', data, '-w'),
    async remove() {
      await server.crash();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}
