// Follows the imports of built files, both JavaScript and declarations.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

const COMMENT_LINE = /^\s*(?:\/\/|\/\*|\*).*$/gm;
/** The compiler starts each static import and export on a line of its own. */
const IMPORT = /(?:^import\s*|^(?:import|export)\b[^;'"]*\bfrom\s*|\b(?:import|require)\()['"]([^'"]+)['"]/gm;

/** The files and the packages that `entries` reach. Paths are relative to `root`. */
export function reach(root, entries) {
  const [files, packages] = [new Set(entries.map(posix.normalize)), new Set()];
  for (const file of files) {
    const code = readFileSync(posix.join(root, file), 'utf8').replace(COMMENT_LINE, '');
    for (const [, name] of code.matchAll(IMPORT)) {
      if (name.startsWith('.'))
        files.add(posix.join(file, '..', file.endsWith('.d.ts') ? name.replace(/\.js$/, '.d.ts') : name));
      else if (!name.startsWith('node:')) packages.add(/^(@[^/]+\/)?[^/]+/.exec(name)[0]);
    }
  }
  return { files: [...files].sort(), packages: [...packages].sort() };
}
