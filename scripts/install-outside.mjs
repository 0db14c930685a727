// Installs the packages of the named folders in test/outside, or of all.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

const OUTSIDE = 'test/outside';
const named = process.argv.slice(2);
const all = readdirSync(OUTSIDE).filter((topic) => existsSync(join(OUTSIDE, topic, 'package.json')));

for (const topic of named.length > 0 ? named : all) {
  if (!all.includes(topic)) throw new Error(`${OUTSIDE} has no topic "${topic}", only ${all.join(', ')}`);
  console.log(`Installing ${join(OUTSIDE, topic)}`);
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund'];
  execFileSync('npm', ['ci', '--prefix', join(OUTSIDE, topic), ...flags], { stdio: 'inherit' });
}
