// Finds what a wallet sent in whatever form a developer has it.
import { decodeText, readText } from '../config/files.js';
import { InputError } from '../config/input-error.js';
import { parseJsonObject } from '../protocol/encoding.js';
import type { Presentation } from '../verifier/index.js';

const MAX_INPUT_BYTES = 1024 * 1024;

export async function readInput(file: string | undefined): Promise<string> {
  if (file !== undefined && file !== '-') return readText(file);
  if (process.stdin.isTTY) throw new InputError('name a file that holds the two headers or the proofs, or pipe it in');
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_INPUT_BYTES) throw new InputError('standard input is larger than 1 MiB');
  }
  return decodeText(bytes, 'standard input');
}

/** Finds them in header lines, a JSON object, a curl command or a logged request. */
export function findHeaders(text: string): Pick<Presentation, 'wia' | 'pop'> {
  const valueFor = (name: string): string => {
    const found = [...text.matchAll(new RegExp(`${name}["']?:[ \\t]*(?:\\[\\s*)?["']?([^\\s"']+)`, 'gi'))];
    const value = found.length === 1 ? found[0]?.[1] : undefined;
    if (value === undefined) throw new InputError(`expected one ${name} header in the input, found ${found.length}`);
    return value;
  };
  return { wia: valueFor('OAuth-Client-Attestation'), pop: valueFor('OAuth-Client-Attestation-PoP') };
}

/** The `proofs` of a credential request in JSON, which may also stand alone. */
export function findProofs(text: string): unknown {
  const json = parseJsonObject(Buffer.from(text));
  if (typeof json === 'string') return undefined;
  return 'jwt' in json || 'attestation' in json ? json : json.proofs;
}
