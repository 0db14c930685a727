import type { Command } from 'commander';
import { type Addresses, runServer } from '../service/run.js';
import { columns, example, printable } from './output.js';

function greeting({ url, publicUrl, trustAnchor, adminUrl, adminTokenFile }: Addresses): string {
  const rows = [
    ['Start page', `${url}/`],
    ['API reference', `${url}/docs`],
    ['Revocation page', `${url}/revoke`],
    ['Trust anchor', trustAnchor],
    ['Console', adminUrl],
    ['Console token', adminTokenFile],
    ['Try it', `npx wallet-attester demo --url ${publicUrl}`],
  ];
  const lines = columns(rows.filter(([, value]) => value)).map(printable);
  return `\n  This sandbox is for trying things out.\n  ${lines.join('\n  ')}\n\n`;
}

export function define(program: Command): void {
  program
    .command('serve')
    .description('run the backend; without a settings file, a sandbox on 127.0.0.1:8080 with a console')
    .option('--config <file>', 'the settings, in YAML or JSON')
    .addHelpText(
      'after',
      `\nSIGHUP reloads keys and lists; SIGTERM drains and stops.\n${example('serve', 'serve --config attester.yaml')}`,
    )
    .action(({ config }) => runServer({ config, greeting }));
}
