// The settings of keys and secrets.
import { resolve } from 'node:path';
import { type Field, list, optional, orElse, scalar, secret, section, type ValueOf } from '../field.js';
import * as kind from '../kinds.js';

export const randomText = (doc: string): Field<string> =>
  secret(kind.matching('32 to 512 random characters, without spaces', doc, /^[!-~]{32,512}$/));
const start = optional(kind.time('When it takes over from those with an earlier start.'), 'at once');

/** Also a mistyped one, which is then refused. As a file's name it would make a software key, or show its PIN. */
export const looksLikePkcs11Uri = (text: string): boolean =>
  /(^|[\s"'/=])pkcs[#_ -]?11\s*[:;]|(^|[:;])(token|object|slot-id)=|[?&;]pin-(value|source)=/i.test(text);

function file(doc: string): Field<string> {
  const path = kind.path(doc);
  const notUri = scalar('a path, not a `pkcs11:` URI', doc, (value) => (looksLikePkcs11Uri(value) ? undefined : value));
  return {
    ...path,
    read(source, context) {
      const value = path.read(source, context);
      notUri.read(source, context);
      return value;
    },
  };
}

const signingKey = section({
  key: scalar(
    'a path or a `pkcs11:` URI',
    'The P-256 private key: a PEM file, or an object in an HSM.',
    (value, base) => (looksLikePkcs11Uri(value) ? value : resolve(base, value)),
  ),
  certificate: file('Its PEM chain, leaf first. A root at the end is left out of `x5c`.'),
  start,
});

export const keys = section({
  wia: { ...list('The keys that sign WIAs.', signingKey, 20), fallback: 'required in production' },
  status: { ...list('The keys that sign status lists.', signingKey, 20), fallback: 'those of `keys.wia`' },
  mdvm: {
    ...list('The keys that sign `mdvm_token`s.', signingKey, 20),
    fallback: 'required in production with `mdvm.enabled`',
  },
});

export const hsm = section({
  module: optional(file('The PKCS#11 library, for URIs without `module-path`.')),
  pin: optional(secret(kind.text('The user PIN, for URIs without `pin-source`.'))),
  sessions: orElse('4', kind.integer(1, 128, 'Sessions per token and process.')),
  timeout: orElse('5s', kind.duration('1s', '1m', 'How long a token may give no signature at all.')),
});

export const challenge = section({
  ttl: orElse('5m', kind.duration('1s', '1h', 'How long a challenge is valid.')),
  secrets: {
    ...list(
      'The secrets that MAC challenges, alike on all replicas.',
      section({ secret: randomText('The secret.'), start }),
      20,
    ),
    fallback: 'required in production',
  },
});

export type SigningKeySettings = ValueOf<typeof signingKey>;
