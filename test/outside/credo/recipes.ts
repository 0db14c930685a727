// The code of docs/credo.md, as modules in a project that has installed it all.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir } from '../../support/cli.js';

const project = tempDir();
const install = (name, from) => symlinkSync(resolve(from), join(project, 'node_modules', name), 'junction');
mkdirSync(join(project, 'node_modules'));
install('wallet-attester', '.');
for (const name of ['@credo-ts', '@openid4vc', 'express']) install(name, `test/outside/credo/node_modules/${name}`);

const blocks = readFileSync('docs/credo.md', 'utf8').matchAll(/^```js\r?\n(\/\/ (\S+).*?)^```/gms);
for (const [, code, name] of blocks) writeFileSync(join(project, name), code);
const load = (name) => import(pathToFileURL(join(project, name)).href);

export const { issuerModules, diploma } = await load('issuer.mjs');
export const { phoneKeys, credoWallet } = await load('credo-wallet.mjs');
export const { receive } = await load('openid4vc-wallet.mjs');
// The built package, as the recipes get it: an error from the sources would be of another class.
writeFileSync(join(project, 'verifier.mjs'), "export * from 'wallet-attester/verifier';");
export const { createVerifier } = await load('verifier.mjs');
