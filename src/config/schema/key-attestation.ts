// The settings of key attestations (KAs).
import { checked, type Field, list, optional, orElse, section, type ValueOf } from '../field.js';
import * as kind from '../kinds.js';

const level = kind.matching(
  '`iso_18045_` and `high`, `moderate`, `enhanced-basic` or `basic`; `none`; or a URL',
  '',
  /^(iso_18045_(high|moderate|enhanced-basic|basic)|none|https?:\/\/[!-~]{1,200})$/,
);

const store = section({
  key_storage: checked(
    { ...list('The attack resistance that the store is certified to.', level, 8), fallback: undefined },
    (levels) => levels.length === 0 && 'needs at least one level',
  ),
  user_authentication: { ...list('The same, for unlocking a key.', level, 8), fallback: 'not claimed' },
  certification: kind.url("Where the store's certification is described."),
});

export type StoreSettings = ValueOf<typeof store>;

const offered = (): Field<StoreSettings | undefined> => optional(store, 'no KA, unless a sandbox names no store');

export const keyAttestation = section({
  ttl: orElse('7d', kind.duration('1s', '365d', 'How long a KA is valid.')),
  // A real Android chain takes up to 8 KB, and a request has 1 MiB for all of them.
  max_keys: orElse('50', kind.integer(1, 100, 'The most keys in one KA.')),
  stores: section({ android_tee: offered(), android_strongbox: offered(), ios_secure_enclave: offered() }),
});

export type StoreName = keyof ValueOf<typeof keyAttestation>['stores'];
