// PKCS#11 URIs (RFC 7512). No message quotes one, since it can hold a PIN.
import { isAbsolute } from 'node:path';
import { readText } from '../../config/files.js';
import { InputError } from '../../config/input-error.js';
import type { Settings } from '../../config/settings.js';

/** What it takes to log in to one token. */
export interface TokenAccess {
  module: string;
  pin: string;
  label: string | undefined;
  serial: string | undefined;
  manufacturer: string | undefined;
  model: string | undefined;
  slotId: string | undefined;
}

export interface ObjectName {
  label: string | undefined;
  /** In hex. */
  id: string | undefined;
}

const PATH_ATTRIBUTES = ['token', 'serial', 'manufacturer', 'model', 'slot-id', 'object', 'id', 'type'];
const QUERY_ATTRIBUTES = ['module-path', 'pin-source', 'pin-value'];

function attributes(parts: string[], known: string[]): Map<string, Buffer> {
  const found = new Map<string, Buffer>();
  for (const part of parts.filter(Boolean)) {
    const [, written = '', value = ''] = /^([a-z-]+)=((?:[^%]|%[0-9a-f]{2})*)$/i.exec(part) ?? [];
    const name = written.toLowerCase();
    if (!known.includes(name) || found.has(name)) {
      throw new InputError(
        `a pkcs11: URI has a malformed, repeated or unknown attribute; here it takes ${known.join(', ')}`,
      );
    }
    const pieces = value.split(/%(..)/).map((piece, i) => Buffer.from(piece, i % 2 ? 'hex' : 'utf8'));
    found.set(name, Buffer.concat(pieces));
  }
  return found;
}

export function parsePkcs11Uri(uri: string, defaults: Settings['hsm']): { token: TokenAccess; object: ObjectName } {
  const [whole, pathText = '', queryText = ''] = /^pkcs11:([^?]*)\??(.*)$/is.exec(uri) ?? [];
  if (!whole) throw new InputError('a pkcs11: URI must begin with "pkcs11:", with no space or quote before it');
  const given = new Map([
    ...attributes(pathText.split(';'), PATH_ATTRIBUTES),
    ...attributes(queryText.split('&'), QUERY_ATTRIBUTES),
  ]);
  const text = (name: string): string | undefined => given.get(name)?.toString();
  const pinFile = text('pin-source')?.replace(/^file:(\/\/)?/i, '');
  if (pinFile && !isAbsolute(pinFile)) throw new InputError('a pkcs11: URI needs an absolute path as its pin-source');
  const pin = text('pin-value') ?? (pinFile ? readText(pinFile).trim() : defaults.pin);
  const module = text('module-path') ?? defaults.module;
  if (!module) throw new InputError('a pkcs11: URI needs module-path, or the setting hsm.module');
  if (!pin) throw new InputError('a pkcs11: URI needs pin-source, or the setting hsm.pin');
  if (!given.has('object') && !given.has('id')) throw new InputError('a pkcs11: URI must name its key by object or id');
  if ((text('type') ?? 'private') !== 'private')
    throw new InputError('a pkcs11: URI must have type=private, or no type');
  return {
    token: {
      module,
      pin,
      label: text('token'),
      serial: text('serial'),
      manufacturer: text('manufacturer'),
      model: text('model'),
      slotId: text('slot-id'),
    },
    object: { label: text('object'), id: given.get('id')?.toString('hex') },
  };
}
