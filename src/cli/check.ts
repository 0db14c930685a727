import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { fetchJwks } from '../backend/jwks.js';
import { readOutsideMdvms } from '../backend/mdvm-trust.js';
import { causeOf } from '../config/input-error.js';
import { loadSettings, type Settings } from '../config/settings.js';
import { readTls } from '../http/listener.js';
import { certificateExpiry } from '../keys/expiry.js';
import { Keyring, loadKeySet, type Role } from '../keys/keyring.js';
import { withSandboxKeys } from '../keys/sandbox.js';
import { Evidence } from '../mdvm/evidence.js';
import { readRevocationList } from '../mdvm/serial-lists.js';
import { readListFiles } from '../mdvm/threats.js';
import { isoTime, systemClock } from '../protocol/time.js';
import { SCHEMA_VERSION, storedVersion } from '../store/migrations.js';
import { openDatabase, sqlitePath } from '../store/store.js';
import { type OperatorOptions, operatorCommand } from './operator.js';
import { columns, report } from './output.js';

type Finding = [result: 'ok' | 'warning' | 'failed', detail: string];
type Check = (settings: Settings, now: number) => Finding[] | Promise<Finding[]>;

const warnings = (rules: [applies: unknown, warning: string][]): Finding[] =>
  rules.filter(([applies]) => applies).map(([, warning]) => ['warning', warning]);

const settingsCheck: Check = ({ mode, wia, wpb, limits, mdvm, admin }) => [
  ['ok', `${mode} mode`],
  ...warnings([
    [mode === 'sandbox', 'a sandbox trusts simulated phones, so its WIAs prove nothing'],
    [
      wia.key_attestation === 'required' && wpb.enabled,
      'wia.key_attestation: required shuts out the German Android app, which attests no WIA key',
    ],
    [wia.max_batch > limits.wia_per_hour, 'a batch of wia.max_batch can never pass limits.wia_per_hour'],
    [
      mode === 'production' && mdvm.enabled && mdvm.android.apps.length === 0,
      'mdvm.android.apps is empty, so no Android phone can register',
    ],
    [
      mode === 'production' && mdvm.enabled && mdvm.ios.apps.length === 0,
      'mdvm.ios.apps is empty, so no iPhone can register',
    ],
    [
      mode === 'production' && mdvm.ios.environment === 'development',
      'mdvm.ios.environment accepts development builds',
    ],
    [
      admin && !admin.tls && !/^(127\.|::1$|localhost$)/.test(admin.host),
      'the admin listener is off loopback without TLS, so its tokens travel in the clear',
    ],
  ]),
];

const keysCheck: Check = async (settings, now) => {
  const keys = new Keyring(await loadKeySet(await withSandboxKeys(settings, now), now));
  keys.close();
  const rootsOf = (role: Role): string[] =>
    keys.all(role).map(({ x5c }) => new X509Certificate(Buffer.from(x5c.at(-1) ?? '', 'base64')).issuer);
  return [
    ...certificateExpiry(keys, now).map(
      ({ role, signsUntil, endsSoon }): Finding => [
        endsSoon ? 'warning' : 'ok',
        `keys.${role} can sign until ${isoTime(signsUntil)}${endsSoon ? '; add a successor' : ''}`,
      ],
    ),
    ...warnings([
      [
        rootsOf('mdvm').some((root) => rootsOf('wia').includes(root)),
        'keys.mdvm and keys.wia share a root, so issuers would take a WIA that the MDVM key signed',
      ],
      [
        new Set([...rootsOf('wia'), ...rootsOf('status')]).size > 1,
        "keys.wia and keys.status have several roots; issuers may want a list's signer under the root of its WIAs",
      ],
    ]),
  ];
};

const tlsCheck: Check = ({ tls, admin }, now) =>
  [tls, admin?.tls].flatMap((files): Finding[] => {
    if (!files) return [];
    const notAfter = Date.parse(new X509Certificate(readTls(files).cert).validTo) / 1000;
    return [
      [
        notAfter > now ? 'ok' : 'failed',
        `${files.certificate} ${notAfter > now ? 'expires' : 'expired'} ${isoTime(notAfter)}`,
      ],
    ];
  });

const outsideMdvmsCheck: Check = (settings) => {
  readOutsideMdvms(settings);
  return Promise.all(
    settings.mdvm.trust.map(async ({ issuer, jwks_url }): Promise<Finding> => {
      const keys = jwks_url ? await fetchJwks(jwks_url).catch((error) => causeOf(error)) : undefined;
      if (typeof keys === 'string') return ['failed', `${jwks_url}: ${keys}`];
      return keys?.size === 0 ? ['failed', `${jwks_url} has no P-256 key with a kid`] : ['ok', issuer];
    }),
  );
};

const deviceRulesCheck: Check = (settings) => {
  new Evidence(settings);
  const { classes, leakedKeys } = readListFiles(settings);
  return [['ok', `vulnerable classes in files: ${classes.length}; leaked keys: ${leakedKeys.length}`]];
};

const googleCheck: Check = async ({ mdvm }, now) => {
  const list = await readRevocationList(mdvm.android.revocation_list, now);
  if (!list) return [];
  const isStale = now - list.at > mdvm.android.revocation_list.max_age;
  return [
    isStale
      ? ['failed', 'the file is older than max_age, so Android calls get 503']
      : ['ok', `entries: ${list.entries.length}`],
  ];
};

const databaseCheck: Check = async (settings) => {
  if (!settings.database_url && !existsSync(sqlitePath(settings)))
    return [['ok', `the first start makes ${sqlitePath(settings)}`]];
  const database = await openDatabase(settings);
  try {
    const version = await storedVersion(database, settings.mode);
    const found: Finding = [
      'ok',
      `${database.dialect}, version ${version}${version < SCHEMA_VERSION ? `; the next start migrates it to ${SCHEMA_VERSION}` : ''}`,
    ];
    if (database.dialect === 'sqlite') return [found];
    const [server] = await database.query<{ fsync: string; standbys: string }>(
      "SELECT current_setting('fsync') AS fsync, current_setting('synchronous_standby_names') AS standbys",
    );
    return [
      found,
      ...warnings([
        [server?.fsync !== 'on', 'fsync is off, so a power cut loses revocations'],
        [!server?.standbys, 'there is no synchronous standby, so a failover is as unsafe as restoring a backup'],
      ]),
    ];
  } finally {
    await database.close();
  }
};

const CHECKS: Record<string, Check> = {
  settings: settingsCheck,
  keys: keysCheck,
  TLS: tlsCheck,
  'outside MDVMs': outsideMdvmsCheck,
  'device rules': deviceRulesCheck,
  "Google's list": googleCheck,
  database: databaseCheck,
};

async function run(options: OperatorOptions): Promise<void> {
  const settings = loadSettings(options.config);
  const checks: { result: string; name: string; detail: string }[] = [];
  for (const [name, check] of Object.entries(CHECKS)) {
    try {
      for (const [result, detail] of await check(settings, systemClock())) checks.push({ result, name, detail });
    } catch (error) {
      checks.push({ result: 'failed', name, detail: causeOf(error) });
    }
  }
  const ok = checks.every(({ result }) => result !== 'failed');
  report(options, { ok, checks }, columns(checks.map(Object.values)));
  if (!ok) process.exitCode = 1;
}

export function define(program: Command): void {
  operatorCommand(
    program,
    'check',
    'try the settings, keys, chains, lists and database, and say what is wrong',
    'check --config attester.yaml',
  ).action(run);
}
