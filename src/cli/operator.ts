// What the operator's commands share.
import type { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { Operator, type OperatorParts } from '../backend/operator.js';
import { InputError } from '../config/input-error.js';
import { readCertificates } from '../config/pem.js';
import { loadSettings, type Settings } from '../config/settings.js';
import { receiverName } from '../core/webhooks.js';
import { Threats } from '../devices/threats.js';
import { withSandboxKeys } from '../keys/sandbox.js';
import { systemClock } from '../protocol/time.js';
import { openStore, sqlitePath } from '../store/store.js';
import { example } from './output.js';

export interface OperatorOptions {
  config?: string;
  json?: boolean;
  actor?: string;
}

export function operatorCommand(parent: Command, name: string, description: string, ...samples: string[]): Command {
  return parent
    .command(name)
    .description(description)
    .option('--config <file>', "the settings; without them, the sandbox's in this folder")
    .option('--json', 'print JSON')
    .addHelpText('after', example(...samples));
}

export const ACTOR = ['--actor <name>', 'who does it, for the audit record (default: the login name)'] as const;

export function actorOf({ actor }: OperatorOptions): string {
  try {
    return actor ?? `shell:${userInfo().username}`;
  } catch {
    // A container's user may have no name.
    return `shell:${process.getuid?.()}`;
  }
}

/** A command that runs in the wrong folder must not answer from a new, empty database. */
export function requireDatabase(settings: Settings): void {
  if (settings.database_url || existsSync(sqlitePath(settings))) return;
  throw new InputError(
    `there is no database at ${sqlitePath(settings)}; name the settings with --config, or run \`migrate\``,
  );
}

/** Checking a signature needs no private key, and so no HSM. */
async function wiaCertificates(settings: Settings): Promise<X509Certificate[]> {
  const { keys } = await withSandboxKeys(settings, systemClock());
  return keys.wia.map(({ certificate }) => readCertificates(certificate)[0]);
}

const PROGRESS_EVERY_MS = 1000;

/** Answers a function that prints at most a line a second. */
export function progressLines(): (line: string) => void {
  let next = 0;
  return (line) => {
    if (performance.now() < next) return;
    next = performance.now() + PROGRESS_EVERY_MS;
    console.error(line);
  };
}

export async function asOperator(
  options: OperatorOptions,
  work: (operator: Operator, parts: OperatorParts, settings: Settings) => Promise<void>,
): Promise<void> {
  const settings = loadSettings(options.config);
  requireDatabase(settings);
  const store = await openStore(settings);
  try {
    let certificates: Promise<X509Certificate[]> | undefined;
    const keys = { all: () => (certificates ??= wiaCertificates(settings)) };
    const parts = { store, keys, threats: new Threats(settings, store.documents), clock: systemClock };
    await store.events.name(settings.events.webhooks.map(receiverName), systemClock());
    await parts.threats.sync();
    await work(new Operator(parts, actorOf(options)), parts, settings);
  } finally {
    await store.close();
  }
}
