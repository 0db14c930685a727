import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readText } from './files.js';
import { InputError } from './input-error.js';

export interface PemBlock {
  label: string;
  der: Buffer;
  /** File and line, for messages. */
  place: string;
}

/** The blocks of a decoded PEM file. Text around them and white space inside them are passed over. */
export function pemBlocks(text: string, name: string): PemBlock[] {
  const blocks: PemBlock[] = [];
  let open: { label: string; place: string; from: number } | undefined;
  let [line, counted] = [1, 0];
  for (const { 0: marker, 1: kind, 2: label = '', index } of text.matchAll(
    /-----(BEGIN|END) ([A-Z0-9 ]{1,40})-----/g,
  )) {
    for (; counted < index; counted++) if (text[counted] === '\n') line++;
    if (!open) {
      if (kind === 'END') throw new InputError(`${name}:${line}: END ${label} has no BEGIN line`);
      open = { label, place: `${name}:${line}`, from: index + marker.length };
      continue;
    }
    if (kind === 'BEGIN' || label !== open.label) break;
    const body = text.slice(open.from, index).replace(/\s/g, '');
    if (body.includes('ENCRYPTED') || label.includes('ENCRYPTED')) {
      throw new InputError(`${open.place}: this key is encrypted; decrypt it with \`openssl pkey\``);
    }
    if (!/^[A-Za-z0-9+/]+={0,2}$/.test(body)) throw new InputError(`${open.place}: this ${label} is not base64`);
    blocks.push({ label, der: Buffer.from(body, 'base64'), place: open.place });
    open = undefined;
  }
  if (open) throw new InputError(`${open.place}: BEGIN ${open.label} has no END line; the file may be cut off`);
  return blocks;
}

type Readers<T> = Record<string, (der: Buffer) => T>;

function readAll<T>(path: string, readers: Readers<T>): [T, ...T[]] {
  const blocks = pemBlocks(readText(path), path);
  const values = blocks.flatMap(({ label, der, place }) => {
    try {
      return readers[label] ? [readers[label](der)] : [];
    } catch {
      throw new InputError(`${place}: this ${label} is damaged`);
    }
  });
  if (values.length > 0) return values as [T, ...T[]];
  const found = blocks.length > 0 ? `only ${blocks.map((block) => block.label).join(', ')}` : 'no PEM block';
  throw new InputError(`${path}: expected a ${Object.keys(readers)[0]} in PEM form, found ${found}`);
}

function readOne<T>(path: string, readers: Readers<T>): T {
  const [value, ...others] = readAll(path, readers);
  if (others.length > 0) throw new InputError(`${path}: holds ${others.length + 1} keys; keep the one that is meant`);
  return value;
}

export function readCertificates(path: string): [X509Certificate, ...X509Certificate[]] {
  return readAll(path, { CERTIFICATE: (der) => new X509Certificate(der) });
}

const PUBLIC_KEYS: Readers<KeyObject> = {
  'PUBLIC KEY': (key) => createPublicKey({ key, format: 'der', type: 'spki' }),
  CERTIFICATE: (der) => new X509Certificate(der).publicKey,
};

export const readPublicKey = (path: string): KeyObject => readOne(path, PUBLIC_KEYS);
export const readPublicKeys = (path: string): KeyObject[] => readAll(path, PUBLIC_KEYS);

export function readPrivateKey(path: string): KeyObject {
  return readOne(path, {
    'PRIVATE KEY': (key) => createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
    'EC PRIVATE KEY': (key) => createPrivateKey({ key, format: 'der', type: 'sec1' }),
  });
}
