import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/service/sandbox.js';
import { describeWith, onPath } from '../support/needs.js';
import { written } from '../support/pki.js';
import { unprivileged, untilAnswering } from '../support/postgres.js';
import { newProcess, startProcess } from '../support/process.js';
import { POSTGRES_URL, postgresSettings } from '../support/stores.js';
import { startLoad, violations } from './history.js';

describeWith(
  'PostgreSQL and PgBouncer',
  POSTGRES_URL && onPath('pgbouncer'),
  'behind PgBouncer in transaction mode',
  () => {
    test('two replicas migrate together, and keep every guarantee on two shared connections', async () => {
      const url = new URL((await postgresSettings()).database_url);
      const [{ dir, options }, port] = [unprivileged(), await freePort()];
      const settings = [
        '[databases]',
        `* = host=127.0.0.1 port=${url.port} user=postgres`,
        '[pgbouncer]',
        'listen_addr = 127.0.0.1',
        `listen_port = ${port}`,
      ];
      settings.push(
        'unix_socket_dir =',
        'auth_type = any',
        'pool_mode = transaction',
        'default_pool_size = 2',
        'server_round_robin = 1',
      );
      const bouncer = spawn(onPath('pgbouncer'), [written(dir, 'pgbouncer.ini', settings.join('\n'))], {
        ...options,
        stdio: 'ignore',
      });
      onTestFinished(async () => {
        if (bouncer.kill('SIGKILL')) await once(bouncer, 'exit');
        rmSync(dir, { recursive: true });
      });
      url.port = port;
      await untilAnswering(url.href);

      const first = await newProcess({ database_url: url.href });
      const replicas = await Promise.all([first.start(), startProcess({}, first)]);
      const load = startLoad(replicas);
      onTestFinished(load.stop);
      await load.progress(60);
      expect(await violations(await load.stop(), replicas, 15_000)).toEqual([]);
    });
  },
);
