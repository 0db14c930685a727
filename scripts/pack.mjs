// Writes the tarballs of the whole package and of the light ones into release/.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { lightManifest, PARTS, subpathManifests } from './light-package.mjs';

const RELEASE = resolve('release');
const npm = (cwd, ...args) => execFileSync('npm', [...args, '--silent'], { cwd, stdio: 'inherit' });
const pack = (folder) => npm(folder, 'pack', '--ignore-scripts', '--pack-destination', RELEASE);

// The compiler leaves the output of a deleted source file behind.
for (const folder of ['dist', RELEASE]) rmSync(folder, { recursive: true, force: true });
npm('.', 'run', 'build');
const manifests = PARTS.map((part) => [part, lightManifest('.', part)]);

mkdirSync(RELEASE);
pack('.');
for (const [part, manifest] of manifests) {
  const folder = join(RELEASE, part);
  for (const file of [...manifest.files, 'LICENSE']) cpSync(file, join(folder, file));
  cpSync(`scripts/readmes/${part}.md`, join(folder, 'README.md'));
  const subpaths = subpathManifests(manifest);
  const files = [...manifest.files, ...Object.keys(subpaths)];
  for (const [path, content] of Object.entries({ ...subpaths, 'package.json': { ...manifest, files } })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), `${JSON.stringify(content, null, 2)}\n`);
  }
  pack(folder);
  rmSync(folder, { recursive: true });
}
