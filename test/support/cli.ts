// Runs the built command line as a user would.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll } from 'vitest';

export const CLI = resolve('dist/cli/main.js');

export function cli(args, options = {}) {
  return new Promise((done) => {
    execFile(process.execPath, [CLI, ...args], { timeout: 50_000, ...options }, (error, stdout, stderr) =>
      done({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

const made = [];
afterAll(() => {
  for (const dir of made) rmSync(dir, { recursive: true, force: true });
});

/** A folder that is removed when the test file ends. */
export function tempDir() {
  made.push(mkdtempSync(join(tmpdir(), 'attester-test-')));
  return made.at(-1);
}
