import type { Command } from 'commander';
import { defineAndroid } from './inspect/android.js';
import { defineIos } from './inspect/ios.js';
import { example } from './output.js';

export function define(program: Command): void {
  const inspect = program
    .command('inspect')
    .description("explain whether a phone's attestation is genuine, and what it says")
    .addHelpText('after', example('inspect android chain.pem'));
  defineAndroid(inspect);
  defineIos(inspect);
}
