#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { causeOf, InputError } from '../config/input-error.js';
import { PACKAGE } from '../config/package.js';
import { honourProxyVariables } from '../service/proxy.js';

/** Loaded on demand, so that a command pays only for its own imports. */
const COMMANDS: Record<string, () => Promise<{ define(program: Command): void }>> = {
  serve: () => import('./serve.js'),
  demo: () => import('./demo.js'),
  wallet: () => import('./wallet.js'),
  verify: () => import('./verify.js'),
  inspect: () => import('./inspect.js'),
  init: () => import('./init.js'),
  check: () => import('./check.js'),
  migrate: () => import('./migrate.js'),
  keys: () => import('./keys.js'),
  accounts: () => import('./accounts.js'),
  devices: () => import('./devices.js'),
  events: () => import('./events.js'),
};

const { version, description } = PACKAGE;
const program = new Command('wallet-attester').description(description).version(version).exitOverride();
program.showHelpAfterError('(add --help for usage)').addHelpText('after', '\nExample:\n  wallet-attester demo');

try {
  honourProxyVariables();
  const named = Object.entries(COMMANDS).filter(([name]) => name === process.argv[2]);
  for (const [, load] of named.length > 0 ? named : Object.entries(COMMANDS)) (await load()).define(program);
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    console.error(`error: ${causeOf(error)}`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
}
