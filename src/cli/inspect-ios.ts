import { type Command, InvalidArgumentError, Option } from 'commander';
import { type AppAttestationVerdict, type AppAttestEnvironment, verifyAppAttestation } from '../attestation/index.js';
import { APPLE_ROOTS } from '../attestation/roots.js';
import { SIMULATOR_APPLE_ROOT } from '../simulator/roots.js';
import { addSharedOptions, base64Argument, readAttestationObject, type SharedOptions } from './inspect-input.js';
import { example, report } from './output.js';

interface Options extends SharedOptions {
  appId: string;
  clientDataHash: Buffer;
  keyId?: Buffer;
  environment: AppAttestEnvironment;
}

function appIdArgument(text: string): string {
  if (!/^[^.\s]+\.\S+$/.test(text)) throw new InvalidArgumentError('Give the team id, a dot and the bundle id.');
  return text;
}

function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64');
}

function asJson(verdict: AppAttestationVerdict): Record<string, unknown> {
  const facts = verdict.ok ? verdict.facts : undefined;
  return {
    ok: verdict.ok,
    reason: verdict.ok ? null : verdict.reason,
    app_id: facts?.appId ?? null,
    environment: facts?.environment ?? null,
    os_version: facts?.osVersion ?? null,
    key_id_b64: facts ? base64(facts.keyId) : null,
    public_key_b64: facts ? base64(facts.publicKey) : null,
  };
}

function asLines(verdict: AppAttestationVerdict, { at, trustSimulator }: Options): string[] {
  if (!verdict.ok) {
    const hint = "Certificate 0 is the key's own and may last only days; for an older object, give --at.";
    return [`Refused: ${verdict.reason}.`, ...(!at && verdict.reason.includes('expired') ? [hint] : [])];
  }
  const { appId, environment, osVersion, keyId } = verdict.facts;
  return [
    `Genuine: ${trustSimulator ? 'Apple or the simulator' : 'Apple'} attests this key, for this app and client data.`,
    '',
    `  App          ${appId}`,
    `  Environment  ${environment}`,
    `  iOS          ${osVersion ?? 'not attested'}`,
    `  Key id       ${base64(keyId)}`,
    '',
    'Not judged here: revocation and the device policy. A server may still refuse a genuine object.',
  ];
}

function inspect(file: string, options: Options): void {
  const { appId, clientDataHash, keyId, environment, at, trustSimulator } = options;
  const roots = trustSimulator ? [...APPLE_ROOTS, SIMULATOR_APPLE_ROOT] : APPLE_ROOTS;
  const expected = { appIds: [appId], clientDataHash, keyId, environment, at, roots };
  const verdict = verifyAppAttestation(readAttestationObject(file), expected);
  report(options, asJson(verdict), asLines(verdict, options));
  if (!verdict.ok) process.exitCode = 1;
}

export function defineIos(parent: Command): void {
  const environment = new Option('--environment <name>', 'the App Attest environment to require');
  const command = parent
    .command('ios')
    .description('check an App Attest attestation object; revocation and the device policy are not judged')
    .argument('<file>', 'the object, in base64 or as raw CBOR')
    .requiredOption('--app-id <team.bundle>', 'the team id, a dot and the bundle id', appIdArgument)
    .requiredOption('--client-data-hash <base64>', 'the bytes that the app gave to attestKey', base64Argument)
    .option('--key-id <base64>', 'the key id to expect', base64Argument)
    .addOption(environment.choices(['production', 'development']).default('production'))
    .addHelpText(
      'after',
      example('inspect ios object.b64 --app-id ABCDE12345.org.example.wallet --client-data-hash "$HASH"'),
    )
    .action(inspect);
  addSharedOptions(command);
}
