import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/service/sandbox.js';
import { CLI, tempDir } from '../support/cli.js';
import { describeWith, onPath } from '../support/needs.js';

const PAGES = [
  'README.md',
  'SECURITY.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test('every file that the manual names or links to exists', () => {
  const named = PAGES.flatMap((page) => {
    const text = readFileSync(page, 'utf8');
    const paths = [...text.matchAll(/`((?:src|test|bench)\/[\w./-]+)`/g)].map(([, path]) => path);
    return [...paths, ...[...text.matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, link]) => join(dirname(page), link))];
  });
  expect(named).toContain('src/backend/backend.ts');
  expect(named.filter((path) => !existsSync(path))).toEqual([]);
});

describeWith('sh, curl and OpenSSL', ['sh', 'curl', 'openssl'].every(onPath), "the operators' guides", () => {
  test('run from their first example to their last', { timeout: 180_000 }, async () => {
    const ports = { 8080: await freePort(), 9090: await freePort() };
    const blocks = [
      ...['revocation', 'vulnerabilities', 'production']
        .map((name) => readFileSync(`docs/${name}.md`, 'utf8'))
        .join('')
        .matchAll(/^```sh\r?\n(.*?)^```/gms),
    ].map(([, code]) => code);
    const script = blocks
      .join('')
      .replace(/8080|9090/g, (port) => ports[port])
      .replaceAll('npx wallet-attester', `"${process.execPath}" "${CLI}"`);
    // In a group of its own, so that the server which it leaves running ends with it.
    const shell = spawn('sh', ['-ec', script], {
      cwd: tempDir(),
      detached: true,
      env: {
        ...process.env,
        ATTESTER_LISTEN_PORT: ports[8080],
        ATTESTER_ADMIN_PORT: ports[9090],
        no_proxy: '127.0.0.1',
      },
    });
    onTestFinished(() => void process.kill(-shell.pid, 'SIGKILL'));
    let output = '';
    for (const stream of [shell.stdout, shell.stderr]) stream.on('data', (chunk) => (output += chunk));
    expect((await once(shell, 'exit'))[0], output).toBe(0);
    await expect
      .poll(() => output)
      .toMatch(
        /Revoked: 1\. Already.*Reported stolen.*"platform":"android".*dry run.*Revoked: 1\..*production mode.*keys\.wia can sign/s,
      );
  });
});
