import type { Command } from 'commander';
import { decodeText, readText } from '../config/files.js';
import { InputError, messageOf } from '../config/input-error.js';
import { readCertificates } from '../config/pem.js';
import { createVerifier, type Presentation, VerificationError, type VerifiedWia } from '../verifier/index.js';
import { example, report } from './output.js';

const MAX_INPUT_BYTES = 1024 * 1024;

interface Options {
  trustAnchor: string[];
  audience: string;
  clientId?: string;
  challenge?: string;
  json?: boolean;
}

export function define(program: Command): void {
  program
    .command('verify')
    .description('check a WIA, its proof and its status as an issuer would')
    .argument('[file]', 'the two OAuth-Client-Attestation headers, as lines or as JSON (default: standard input)')
    .requiredOption('--trust-anchor <file>', "the provider's certificates in PEM form; may be repeated", collect)
    .requiredOption('--audience <url>', 'the issuer identifier that the proof must name')
    .option('--client-id <id>', "what the WIA's sub must be")
    .option('--challenge <text>', 'the challenge that the proof must hold')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nEach run starts afresh, so it does not notice a replayed proof.')
    .addHelpText(
      'after',
      example(
        'wallet headers --issuer https://issuer.example > headers.txt',
        'verify headers.txt --trust-anchor attester-data/trust-anchor.pem --audience https://issuer.example',
      ),
    )
    .action(run);
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

async function run(file: string | undefined, options: Options): Promise<void> {
  const { audience, clientId, challenge } = options;
  if (audience === '') throw new InputError('--audience is empty');
  const trustAnchors = options.trustAnchor.flatMap(readCertificates).map(String);
  const sent = findHeaders(file === undefined || file === '-' ? await readStandardInput() : readText(file));
  try {
    const verified = await createVerifier({ trustAnchors, audience }).verify({ ...sent, clientId, challenge });
    report(options, { ok: true, ...verified }, describe(verified));
  } catch (error) {
    if (!(error instanceof VerificationError)) throw error;
    const reason = error.cause ? `${error.message} (${messageOf(error.cause)})` : error.message;
    report(options, { ok: false, code: error.code, reason }, [`Refused with ${error.code}: ${reason}`]);
    process.exitCode = 1;
  }
}

async function readStandardInput(): Promise<string> {
  if (process.stdin.isTTY) throw new InputError('name a file that holds the two headers, or pipe them in');
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_INPUT_BYTES) throw new InputError('standard input is larger than 1 MiB');
  }
  return decodeText(bytes, 'standard input');
}

/** Finds them in header lines, a JSON object, a curl command or a logged request. */
function findHeaders(text: string): Pick<Presentation, 'wia' | 'pop'> {
  const valueFor = (name: string): string => {
    const found = [...text.matchAll(new RegExp(`${name}["']?:[ \\t]*["']?([^\\s"']+)`, 'gi'))];
    const value = found.length === 1 ? found[0]?.[1] : undefined;
    if (value === undefined) throw new InputError(`expected one ${name} header in the input, found ${found.length}`);
    return value;
  };
  return { wia: valueFor('OAuth-Client-Attestation'), pop: valueFor('OAuth-Client-Attestation-PoP') };
}

function describe({ clientId, keyThumbprint, clientStatus, claims }: VerifiedWia): string[] {
  const time = (seconds: unknown): string => new Date(Number(seconds) * 1000).toJSON() ?? String(seconds);
  return [
    'Accepted: the chain, the WIA, its proof and its status hold.',
    `  client   ${clientId}`,
    `  key      ${keyThumbprint}`,
    `  expires  ${time(claims.exp)}`,
    `  status   entry ${clientStatus.idx} of ${clientStatus.uri}, kept until ${time(clientStatus.exp)}`,
  ];
}
