// Every setting, with its kind, default and meaning. The types and docs/settings.md come from here.
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { checked, type Field, list, optional, orElse, scalar, secret, section, type ValueOf } from './field.js';
import * as kind from './kinds.js';

export const GOOGLE_REVOCATION_LIST = 'https://android.googleapis.com/attestation/status';

const port = (doc: string): Field<number> => kind.integer(1, 65_535, doc);
const randomText = (doc: string): Field<string> =>
  secret(kind.matching('32 to 512 random characters, without spaces', doc, /^[!-~]{32,512}$/));
const start = optional(kind.time('When it takes over from those with an earlier start.'), 'at once');
const walletText = (doc: string): Field<string | undefined> => optional(kind.text(doc), 'required in production');

const tls = section({
  certificate: kind.path('The PEM chain, leaf first.'),
  key: kind.path('Its PEM private key.'),
});

const signingKey = section({
  key: scalar(
    'a path or a `pkcs11:` URI',
    'The P-256 private key: a PEM file, or an object in an HSM.',
    (value, base) => (value.startsWith('pkcs11:') ? value : resolve(base, value)),
  ),
  certificate: kind.path('Its PEM chain, leaf first. A root at the end is left out of `x5c`.'),
  start,
});

const trustedMdvm = checked(
  section({
    issuer: kind.text('The `iss` of its tokens.'),
    public_key: optional(kind.path('Its P-256 public key, in PEM.')),
    jwks_url: optional(kind.url('Where it publishes its keys, each with a `kid`.')),
    root_certificate: optional(kind.path("The PEM root that its tokens' `x5c` ends in.")),
  }),
  ({ public_key, jwks_url, root_certificate }) =>
    [public_key, jwks_url, root_certificate].filter(Boolean).length !== 1 &&
    'needs exactly one of public_key, jwks_url and root_certificate',
);

const extraRoots = list("Roots to trust beside the vendor's pinned keys.", kind.path(''));

const android = section({
  apps: list(
    "The wallet's Android apps. With none, no Android phone registers.",
    section({
      package: kind.text('The package name.'),
      signer_digests: checked(
        { ...list('Digests of its signing certificates.', kind.digest('')), fallback: undefined },
        (digests) => digests.length === 0 && 'needs at least one digest',
      ),
      min_version_code: orElse('0', kind.integer(0, 999_999_999_999_999, 'The least version code.')),
    }),
  ),
  min_os_version: orElse('14', kind.version('The oldest Android version.')),
  max_patch_age_months: orElse('12', kind.integer(0, 240, 'How old the security patch level may be.')),
  min_security_level: orElse(
    'TRUSTED_ENVIRONMENT',
    kind.oneOf(['TRUSTED_ENVIRONMENT', 'STRONG_BOX'], 'Where key and attestation must come from.'),
  ),
  boot_keys: list(
    'Verified boot keys of other operating systems to accept, such as GrapheneOS.',
    kind.digest(''),
    1000,
  ),
  extra_roots: extraRoots,
  leaked_keys: optional(kind.path('A file of certificate serial numbers in hex, one a line, that count as revoked.')),
  revocation_list: section({
    url: optional(kind.url("Where to fetch Google's revocation list."), "Google's URL in production"),
    file: optional(kind.path('A copy of the list, instead of the URL. Its age counts from its modification time.')),
    refresh: orElse('1h', kind.duration('1s', '24h', 'How often to read it again.')),
    max_age: orElse('48h', kind.duration('1s', '30d', 'With an older copy, Android calls get 503.')),
  }),
  play_integrity: optional(
    section({
      decryption_key: secret(kind.matching('32 bytes in base64', 'From the Play Console.', /^[A-Za-z0-9+/]{43}=?$/)),
      verification_key: secret(kind.matching('an SPKI in base64', 'From the Play Console.', /^[A-Za-z0-9+/=\s]+$/)),
      device_verdict: orElse(
        'MEETS_DEVICE_INTEGRITY',
        kind.oneOf(
          ['MEETS_BASIC_INTEGRITY', 'MEETS_DEVICE_INTEGRITY', 'MEETS_STRONG_INTEGRITY'],
          'The verdict to require.',
        ),
      ),
      max_age: orElse('10m', kind.duration('1s', '1h', 'How old a token may be.')),
    }),
    'Play Integrity is not asked for',
  ),
});

const ios = section({
  apps: list(
    "The wallet's iOS apps. With none, no iPhone registers.",
    kind.matching('an app id, as TEAM.BUNDLE', '', /^[A-Z0-9]{10}\.[\w.-]{1,200}$/),
  ),
  environment: orElse('production', kind.oneOf(['production', 'development'], 'The App Attest environment.')),
  min_os_version: orElse('18', kind.version('The oldest iOS version.')),
  validation_categories: {
    ...list(
      'How the app may be signed, where iOS 27 attests it: 2 is TestFlight, 4 the App Store.',
      kind.integer(0, 255, ''),
    ),
    fallback: 'in any way, by your team',
  },
  extra_roots: extraRoots,
});

const admin = section({
  host: orElse('127.0.0.1', kind.text('The address of the admin listener.')),
  port: port('Its port.'),
  tls: optional(tls, 'plain HTTP'),
  token: optional(randomText('The credential of the operator "admin".'), 'a sandbox makes one'),
  operators: list(
    'Further operators, whom the audit record names.',
    section({ name: kind.text("The operator's name."), token: randomText('Their credential.') }),
  ),
  metrics_token: optional(randomText('A credential that can only read `/metrics`.')),
});

export const SCHEMA = section({
  mode: kind.oneOf(['sandbox', 'production'], 'A sandbox makes its own keys and trusts simulated phones.'),
  public_url: optional(
    kind.baseUrl('The URL that wallets and issuers use: `aud` of proofs, `iss` of WIAs.'),
    'from `listen`, in a sandbox',
  ),
  listen: section({
    host: orElse('127.0.0.1', kind.text('The address of the public listener.')),
    port: orElse('8080', port('Its port.')),
  }),
  tls: optional(tls, 'plain HTTP'),
  trust_proxy: optional(
    list('The proxies whose `X-Forwarded-For` counts.', kind.addressRange('')),
    'required in production, if only as `[]`',
  ),
  data_dir: orElse('./attester-data', kind.path("Holds the SQLite database and a sandbox's keys.")),
  database_url: optional(
    secret(kind.matching('a `postgres://` URL', 'The PostgreSQL primary.', /^postgres(ql)?:\/\/\S+$/)),
    'SQLite in `data_dir`',
  ),
  database: section({
    connections: orElse('10', kind.integer(1, 200, 'The most connections to PostgreSQL, per process.')),
    timeout: orElse('5s', kind.duration('1s', '5m', 'The time limit of one transaction.')),
  }),
  workers: orElse(
    '1',
    scalar('`auto` or a whole number from 1 to 256', 'Processes that serve requests; `auto` is one a core.', (value) =>
      value === 'auto' ? availableParallelism() : kind.parseInteger(value, 1, 256),
    ),
  ),
  log: section({ level: orElse('info', kind.oneOf(['info', 'warn', 'error', 'silent'], '`info` logs each request.')) }),
  wallet: section({
    client_id: walletText('`sub` of every WIA.'),
    name: walletText('`wallet_name`, as on the Trusted List. The revocation page shows it too.'),
    version: walletText('`wallet_version`.'),
    link: optional(kind.url('`wallet_link`.'), 'required in production'),
    certification_information: walletText('`wallet_solution_certification_information`.'),
  }),
  keys: section({
    wia: { ...list('The keys that sign WIAs.', signingKey, 20), fallback: 'required in production' },
    status: { ...list('The keys that sign status lists.', signingKey, 20), fallback: 'those of `keys.wia`' },
    mdvm: {
      ...list('The keys that sign `mdvm_token`s.', signingKey, 20),
      fallback: 'required in production with `mdvm.enabled`',
    },
  }),
  hsm: section({
    module: optional(kind.path('The PKCS#11 library, for URIs without `module-path`.')),
    pin: optional(secret(kind.text('The user PIN, for URIs without `pin-source`.'))),
    sessions: orElse('4', kind.integer(1, 128, 'Sessions per token and process.')),
    timeout: orElse('5s', kind.duration('1s', '1m', 'How long a token may give no answer at all.')),
  }),
  challenge: section({
    ttl: orElse('5m', kind.duration('1s', '1h', 'How long a challenge is valid.')),
    secrets: {
      ...list(
        'The secrets that MAC challenges, alike on all replicas.',
        section({ secret: randomText('The secret.'), start }),
        20,
      ),
      fallback: 'required in production',
    },
  }),
  wia: section({
    ttl: orElse('23h', kind.duration('1s', '24h', 'How long a WIA is valid.')),
    time_granularity: optional(
      kind.duration('1s', '6h', 'What `iat` is rounded down to; at most half of `ttl`.'),
      'the lesser of 1h and `ttl` / 12',
    ),
    max_batch: orElse('50', kind.integer(1, 500, 'The most WIAs in one request.')),
    key_attestation: orElse(
      'optional',
      kind.oneOf(['optional', 'required'], 'Whether WIA keys need an Android Key Attestation. iOS is exempt.'),
    ),
  }),
  status: section({
    period: orElse('90d', kind.duration('31d', '3650d', "How long a status entry is kept after the WIA's `exp`.")),
    max_period: optional(
      kind.duration('31d', '3650d', 'The same, for wallets that ask for longer.'),
      '`400d`, or `period` if longer',
    ),
    ttl: orElse('5m', kind.duration('1s', '24h', 'How long issuers may cache a status list.')),
    list_size: orElse('1048576', kind.integer(2 ** 14, 2 ** 24, 'The entries in a new list.')),
  }),
  limits: section({
    wia_per_hour: orElse('200', kind.integer(1, 1_000_000_000, 'WIAs per auth key in any hour, across replicas.')),
    requests_per_minute_per_address: orElse(
      '600',
      kind.integer(0, 1_000_000_000, 'Per process; 0 turns it off. An IPv6 /64 is one address.'),
    ),
    requests_in_flight: orElse('512', kind.integer(1, 100_000, 'Per process; further requests get 503.')),
    connections: orElse('10000', kind.integer(1, 1_000_000, 'Per process; further connections are closed.')),
    request_timeout: orElse('15s', kind.duration('1s', '5m', 'How long a client may take to send a request.')),
  }),
  mdvm: section({
    enabled: orElse('true', kind.boolean('Whether the built-in MDVM serves `/v1/mdvm` and is trusted.')),
    trust: list('Outside MDVMs whose tokens count.', trustedMdvm),
    max_token_age: orElse('1h', kind.duration('1s', '12h', 'An older `mdvm_token` counts as expired.')),
    vulnerable_classes: list('JSON files of vulnerable device classes.', kind.path('')),
    android,
    ios,
  }),
  wpb: section({ enabled: orElse('true', kind.boolean("Whether `/v1/wpb`, the German apps' dialect, is served.")) }),
  admin: optional(admin, 'no admin listener'),
});

export type GivenSettings = ValueOf<typeof SCHEMA>;
export type SigningKeySettings = ValueOf<typeof signingKey>;
export type AdminSettings = ValueOf<typeof admin>;
export type TlsSettings = ValueOf<typeof tls>;
export type TrustedMdvmSettings = ValueOf<typeof trustedMdvm>;
