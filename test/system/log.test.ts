// `serve` with a log that cannot be written, and on a terminal.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { createServer, Socket } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/service/sandbox.js';
import { CLI, tempDir } from '../support/cli.js';
import { get } from '../support/http.js';
import { describeWith, onPath } from '../support/needs.js';
import { eventually } from '../support/process.js';
import { ADMIN_TOKEN } from '../support/server.js';

/** A sandbox without a settings file. */
async function serve(output, variables = {}, command = [process.execPath, CLI, 'serve']) {
  const [port, dir] = [await freePort(), tempDir()];
  const env = { ...process.env, ATTESTER_LISTEN_PORT: port, ...variables };
  const child = spawn(command[0], command.slice(1), { cwd: dir, env, stdio: ['pipe', output, output], detached: true });
  const exited = once(child, 'exit');
  onTestFinished(() => void (child.exitCode === null && process.kill(-child.pid, 'SIGKILL')));
  const server = { child, dir, url: `http://127.0.0.1:${port}`, output: '' };
  server.read = (stream) => stream.setEncoding('utf8').on('data', (text) => (server.output += text));
  server.stop = async () => child.kill() && (await exited)[0];
  server.exited = exited;
  await eventually(() => get(`${server.url}/nothing`));
  return server;
}

async function withMetrics(output, variables = {}) {
  const port = await freePort();
  const server = await serve(output, { ATTESTER_ADMIN_PORT: port, ATTESTER_ADMIN_TOKEN: ADMIN_TOKEN, ...variables });
  server.dropped = async () => {
    const { text } = await get(`http://127.0.0.1:${port}/metrics`, { authorization: `Bearer ${ADMIN_TOKEN}` });
    return Number(/^attester_log_lines_dropped_total (\d+)$/m.exec(text)[1]);
  };
  // With workers, the metrics come once all have started.
  await eventually(server.dropped);
  return server;
}

/** Each request is a line of about 200 bytes. */
async function flood({ url }, count) {
  const socket = new Socket().connect(Number(new URL(url).port), '127.0.0.1');
  const request = 'GET /nothing HTTP/1.1\r\nHost: a\r\n';
  socket.resume().write(`${`${request}\r\n`.repeat(count - 1)}${request}Connection: close\r\n\r\n`);
  await once(socket, 'close');
}

async function overflow(server) {
  while ((await server.dropped()) === 0) await Promise.all([flood(server, 500), flood(server, 500)]);
}

describeWith('mkfifo and /dev/full', onPath('mkfifo') && existsSync('/dev/full'), 'a log that fails', () => {
  test('workers serve on while a pipe is not read, and the reader then gets whole lines and the count', async () => {
    const fifo = join(tempDir(), 'log');
    execFileSync('mkfifo', [fifo]);
    const [fd, writer] = [openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK), openSync(fifo, 'w')];
    const server = await withMetrics(writer, { ATTESTER_WORKERS: 2 });
    closeSync(writer);
    await overflow(server);
    const ended = once(server.read(new Socket({ fd, writable: false })), 'end');
    await eventually(() => expect(server.output).toContain('the log works again'));
    const dropped = await server.dropped();
    expect(await server.stop()).toBe(0);
    await ended;
    const lines = server.output
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.reduce((sum, line) => sum + (line.dropped ?? 0), 0)).toBe(dropped);
    expect(lines.filter(({ msg }) => msg === 'draining')).toHaveLength(3);
  });

  test('a socket that is not read does not hold up the stop', async () => {
    const server = await withMetrics('pipe');
    await overflow(server);
    expect(await server.stop()).toBe(0);
  });

  test.each(['a full disk', 'a reader that has left'])('%s costs only lines', async (fault) => {
    const server = await withMetrics(fault === 'a full disk' ? openSync('/dev/full', 'w') : 'pipe');
    for (const stream of [server.child.stdout, server.child.stderr]) stream?.destroy();
    await flood(server, 20);
    await eventually(async () => expect(await server.dropped()).toBeGreaterThanOrEqual(20));
    expect(await server.stop()).toBe(0);
  });
});

describeWith("util-linux's script", process.platform === 'linux' && onPath('script'), 'on a terminal', () => {
  test('lines are for people, and Ctrl-S stops neither the service nor its end', async () => {
    const command = ['script', '-qefc', `exec "${process.execPath}" "${CLI}" serve`, '/dev/null'];
    const server = await serve('pipe', {}, command);
    server.read(server.child.stdout);
    await eventually(() => expect(server.output).toMatch(/\d\d:\d\d:\d\d INFO {2}listening mode=sandbox/));
    await eventually(() => expect(server.output).toMatch(/Console +http:\/\/127\.0\.0\.1:\d+/));
    server.child.stdin.write('\x13');
    await flood(server, 1000);
    expect(server.output.split('\n').length).toBeLessThan(1000);
    const { pid } = server.child;
    process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')));
    expect((await server.exited)[0]).toBe(0);
  });
});

test('sandboxes without a settings file each get a console on loopback, also when 9090 is taken', async () => {
  const taken = createServer()
    .listen(9090, '127.0.0.1')
    .on('error', () => {});
  onTestFinished(() => void taken.close());
  const kubernetes = { ATTESTER_ADMIN_PORT: 'tcp://10.0.0.7:9090' };
  for (const server of await Promise.all([serve('pipe'), serve('pipe', kubernetes)])) {
    server.read(server.child.stdout);
    const url = await eventually(() => /"admin_url":"(http:\/\/127\.0\.0\.1:\d+)"/.exec(server.output)[1]);
    server.child.kill('SIGHUP');
    await eventually(() => expect(server.output).toContain('"reloaded"'));
    expect(server.output).not.toContain('next start');
    const token = readFileSync(join(server.dir, 'attester-data/sandbox-keys/admin-token'), 'utf8').trim();
    expect((await get(`${url}/metrics`, { authorization: `Bearer ${token}` })).status).toBe(200);
    expect((await get(server.url)).text).toContain(`href="${url}"`);
  }
});
