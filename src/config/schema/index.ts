// Every setting, with its kind, default and meaning. The types and docs/settings.md come from here.
import { availableParallelism } from 'node:os';
import { type Field, list, optional, orElse, scalar, secret, section, type ValueOf } from '../field.js';
import * as kind from '../kinds.js';
import { events } from './events.js';
import { keyAttestation } from './key-attestation.js';
import { challenge, hsm, keys, randomText } from './keys.js';
import { mdvm } from './mdvm.js';

const port = (doc: string): Field<number> => kind.integer(1, 65_535, doc);
const walletText = (doc: string): Field<string | undefined> => optional(kind.text(doc), 'required in production');

const tls = section({
  certificate: kind.path('The PEM chain, leaf first.'),
  key: kind.path('Its PEM private key.'),
});

export const OPERATOR_ROLES = ['admin', 'support', 'viewer', 'pid_provider'] as const;
export type OperatorRole = (typeof OPERATOR_ROLES)[number];

const admin = section({
  host: orElse('127.0.0.1', kind.text('The address of the admin listener.')),
  port: port('Its port.'),
  tls: optional(tls, 'plain HTTP'),
  token: optional(randomText('The credential of the operator "admin".'), 'a sandbox without operators makes one'),
  operators: list(
    'Further operators, whom the audit record names.',
    section({
      name: kind.text("The operator's name."),
      token: randomText('Their credential.'),
      role: orElse('admin', kind.oneOf(OPERATOR_ROLES, 'What they may do.')),
    }),
  ),
  metrics_token: optional(randomText('A credential that can only read `/metrics`.')),
});

export const SCHEMA = section({
  mode: kind.oneOf(['sandbox', 'production'], 'A sandbox makes its own keys and trusts simulated phones.'),
  public_url: optional(
    kind.baseUrl('The URL that wallets and issuers use: `aud` of proofs, `iss` of WIAs.'),
    'from `listen`, in a sandbox',
  ),
  former_urls: list("Earlier values of `public_url`, which wallets' proofs may still name.", kind.baseUrl(''), 5),
  listen: section({
    host: orElse('127.0.0.1', kind.text('The address of the public listener.')),
    port: orElse('8080', port('Its port.')),
  }),
  tls: optional(tls, 'plain HTTP'),
  trust_proxy: optional(
    list('The proxies whose `X-Forwarded-For` counts.', kind.addressRange('')),
    'required in production, if only as `[]`',
  ),
  cors_origins: list(
    'Origins whose pages may call the wallet routes. A sandbox also allows loopback ones.',
    kind.origin(''),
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
  keys,
  hsm,
  challenge,
  wia: section({
    ttl: orElse('23h', kind.duration('1s', '24h', 'How long a WIA is valid; cut to 24h less `mdvm.max_token_age`.')),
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
  key_attestation: keyAttestation,
  status: section({
    period: orElse('90d', kind.duration('31d', '3650d', "How long a status entry is kept after its token's `exp`.")),
    max_period: optional(
      kind.duration('31d', '3650d', 'The same, for wallets that ask for longer.'),
      '`400d`, or `period` if longer',
    ),
    ttl: orElse('5m', kind.duration('1s', '24h', 'How long issuers may cache a status list.')),
    list_size: orElse('1048576', kind.integer(2 ** 14, 2 ** 24, 'The entries in a new list.')),
  }),
  limits: section({
    wia_per_hour: orElse(
      '200',
      kind.integer(1, 1_000_000_000, 'WIAs and attested keys per auth key in any hour, across replicas.'),
    ),
    requests_per_minute_per_address: orElse(
      '600',
      kind.integer(0, 1_000_000_000, 'Per process; 0 turns it off. An IPv6 /64 is one address.'),
    ),
    pid_provider_revocations_per_hour: orElse(
      '1000',
      kind.integer(1, 1_000_000_000, 'Requests to revoke, per operator with the role `pid_provider` and per replica.'),
    ),
    requests_in_flight: orElse('512', kind.integer(1, 100_000, 'Per process; further requests get 503.')),
    gather_ms: orElse('10', kind.integer(0, 100, 'How long a busy process lets requests gather, which saves CPU.')),
    connections: orElse('10000', kind.integer(1, 1_000_000, 'Per process; further connections are closed.')),
    request_timeout: orElse('15s', kind.duration('1s', '5m', 'How long a client may take to send a request.')),
    keep_alive: orElse(
      '72s',
      kind.duration('1s', '1h', "How long an idle connection stays open; keep it above your load balancer's."),
    ),
  }),
  accounts: section({
    retention: optional(
      kind.duration(
        '1d',
        '36500d',
        'A wallet that is unused for this long, and has no valid status entry, is deleted.',
      ),
      'wallets are kept',
    ),
  }),
  events,
  mdvm,
  wpb: section({ enabled: orElse('true', kind.boolean("Whether `/v1/wpb`, the German apps' dialect, is served.")) }),
  admin: optional(admin, 'no admin listener'),
});

export type GivenSettings = ValueOf<typeof SCHEMA>;
export type AdminSettings = ValueOf<typeof admin>;
export type TlsSettings = ValueOf<typeof tls>;
