// What load balancers and Kubernetes ask of a server.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { loadSettings } from '../../src/config/settings.js';
import { publicListener } from '../../src/http/public.js';
import { ownServer } from '../support/server.js';

test('a long limits.keep_alive is announced, and no other timeout ends the connection before it', async () => {
  const { service } = await ownServer({ limits: { keep_alive: '620s' } });
  const app = await publicListener(service);
  onTestFinished(() => app.close());
  expect((await fetch(await app.listen({ host: '127.0.0.1', port: 0 }))).headers.get('keep-alive')).toBe('timeout=620');
  expect(app.server.timeout).toBe(620_000);
});

test('an idle connection outlasts request_timeout, and ends after limits.keep_alive', async () => {
  const { values } = await ownServer({ limits: { keep_alive: '2s', request_timeout: '1s' } });
  const socket = connect(values.listen.port, '127.0.0.1');
  let answers = '';
  socket.on('data', (bytes) => (answers += bytes)).write('GET /nothing HTTP/1.1\r\nHost: a\r\n\r\n');
  await once(socket, 'close');
  expect(answers.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 404']);
});

test.each(['', '_ADMIN', '_LISTEN', '_ADMINS', '_DATABASE', '_TLS', '_HSM'])(
  'the variables of a Service ATTESTER%s change nothing',
  (suffix) => {
    const variables = {
      SERVICE_HOST: '10.0.0.7',
      SERVICE_PORT: '80',
      SERVICE_PORT_HTTP: '80',
      PORT: 'tcp://10.0.0.7:80',
      PORT_80_TCP: 'tcp://10.0.0.7:80',
      PORT_80_TCP_PROTO: 'tcp',
      PORT_80_TCP_PORT: '80',
      PORT_80_TCP_ADDR: '10.0.0.7',
    };
    const named = Object.entries(variables).map(([name, value]) => [`ATTESTER${suffix}_${name}`, value]);
    expect(loadSettings(undefined, Object.fromEntries(named))).toEqual(loadSettings(undefined, {}));
  },
);

test('the image names its user by a number other than 0, as runAsNonRoot needs', () => {
  expect(
    readFileSync('Dockerfile', 'utf8')
      .match(/^USER .*/gm)
      .at(-1),
  ).toMatch(/^USER [1-9]\d*(:\d+)?$/);
});
