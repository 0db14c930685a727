import type { Command } from 'commander';
import { examineAndroidChain } from '../attestation/android/verify.js';
import {
  type AndroidFacts,
  type AndroidVerdict,
  type AuthorizationList,
  type RootOfTrust,
  verifyAndroidAttestation,
} from '../attestation/index.js';
import { GOOGLE_ROOTS } from '../attestation/roots.js';
import { SIMULATOR_ANDROID_ROOT } from '../simulator/roots.js';
import { addSharedOptions, base64Argument, readChain, type SharedOptions } from './inspect-input.js';
import { example, report } from './output.js';

interface Options extends SharedOptions {
  challenge?: Buffer;
}

const PLACES = { SOFTWARE: 'software', TRUSTED_ENVIRONMENT: 'the TEE', STRONG_BOX: 'StrongBox' };

const BOOT_STATES = {
  VERIFIED: "the maker's system",
  SELF_SIGNED: 'a system signed with a key that the user installed',
  UNVERIFIED: 'a system that was not verified',
  FAILED: 'a system that failed verification',
};

const PROVISIONING = { FACTORY: 'put in at the factory', RKP: 'provisioned remotely (RKP)' };

function asJson(verdict: AndroidVerdict): Record<string, unknown> {
  const { facts } = verdict;
  const list = { ...facts?.softwareEnforced, ...facts?.hardwareEnforced };
  return {
    chain_ok: verdict.ok,
    reason: verdict.ok ? null : verdict.reason,
    attestation_security_level: facts?.attestationSecurityLevel ?? null,
    attestation_version: facts?.attestationVersion ?? null,
    key_algorithm: facts?.keyAlgorithm ?? null,
    device_locked: list.rootOfTrust?.deviceLocked ?? null,
    verified_boot_state: list.rootOfTrust?.verifiedBootState ?? null,
    os_version: list.osVersion ?? null,
    os_patch_level: list.osPatchLevel ?? null,
    packages: facts?.packages ?? [],
    signer_digests_hex: facts?.signerDigests ?? [],
    keymint_security_level: facts?.keyMintSecurityLevel ?? null,
    verified_boot_key_hex: list.rootOfTrust?.verifiedBootKey ?? null,
    challenge_b64: facts ? Buffer.from(facts.challenge).toString('base64') : null,
    provisioning: facts?.provisioning ?? null,
    serials: facts?.serials ?? [],
  };
}

function androidVersion(version: number): string {
  if (version < 10_000 || version > 999_999) return `${version} (not a usual version number)`;
  return [Math.floor(version / 10_000), Math.floor(version / 100) % 100, version % 100].join('.');
}

function month(patchLevel: number): string {
  return String(patchLevel).replace(/^(\d{4})(\d\d)$/, '$1-$2');
}

function boot({ deviceLocked, verifiedBootState }: RootOfTrust): string {
  return `bootloader ${deviceLocked ? 'locked' : 'unlocked'}, ${BOOT_STATES[verifiedBootState]} (${verifiedBootState})`;
}

function factLines(facts: AndroidFacts): string[] {
  const attested = <Value>(
    pick: (list: AuthorizationList) => Value | undefined,
    show: (value: Value) => string,
  ): string => {
    const [hardware, software] = [pick(facts.hardwareEnforced), pick(facts.softwareEnforced)];
    if (hardware !== undefined) return show(hardware);
    return software === undefined ? 'not attested' : `${show(software)}, by the word of software alone`;
  };
  const rows = {
    Key: `${facts.keyAlgorithm}, kept in ${PLACES[facts.keyMintSecurityLevel]}`,
    'Key origin': attested((list) => list.origin, String),
    Attestation: `version ${facts.attestationVersion}, signed in ${PLACES[facts.attestationSecurityLevel]}`,
    'Attestation key': facts.provisioning ? PROVISIONING[facts.provisioning] : 'of unknown source',
    Boot: attested((list) => list.rootOfTrust, boot),
    'Boot key': attested((list) => list.rootOfTrust?.verifiedBootKey || undefined, String),
    Android: attested((list) => list.osVersion, androidVersion),
    'Patch level': attested((list) => list.osPatchLevel, month),
    Model: attested((list) => list.attestationIdModel, String),
    App: facts.packages.map(({ name, version }) => `${name} (version ${version})`).join(', ') || 'none',
    'App signer': facts.signerDigests.join(', ') || 'none',
    Challenge: Buffer.from(facts.challenge).toString('base64') || 'empty',
    Serials: facts.serials.join(', '),
  };
  return Object.entries(rows).map(([label, value]) => `  ${label.padEnd(17)}${value}`);
}

function asLines(verdict: AndroidVerdict, { challenge, trustSimulator }: Options): string[] {
  const root = trustSimulator ? "Google's root or the simulator's" : "Google's hardware attestation root";
  const lines = verdict.ok
    ? [`Genuine: the signatures lead to ${root}.`]
    : [`Refused: ${verdict.reason}.`, 'Certificates count from 0, the leaf.'];
  if (verdict.facts) {
    lines.push('', verdict.ok ? 'It attests:' : 'It claims, without proof:', ...factLines(verdict.facts));
  }
  lines.push('', 'Not judged here: revocation and the device policy. A server may still refuse a genuine chain.');
  if (!challenge) lines.push('The challenge was not compared; give --challenge for that.');
  return lines;
}

function inspect(file: string, options: Options): void {
  const { at, challenge, trustSimulator } = options;
  const chain = readChain(file);
  const roots = trustSimulator ? [...GOOGLE_ROOTS, SIMULATOR_ANDROID_ROOT] : GOOGLE_ROOTS;
  const verdict = challenge
    ? verifyAndroidAttestation(chain, { at, roots, challenge })
    : examineAndroidChain(chain, { at, roots });
  report(options, asJson(verdict), asLines(verdict, options));
  if (!verdict.ok) process.exitCode = 1;
}

export function defineAndroid(parent: Command): void {
  const command = parent
    .command('android')
    .description('check an Android Key Attestation chain; revocation and the device policy are not judged')
    .argument('<file>', 'the chain, leaf first: a PEM bundle or a JSON array of base64')
    .option('--challenge <base64>', 'the attestationChallenge to expect', base64Argument)
    .addHelpText('after', example('inspect android chain.pem --at 2026-01-31T12:00:00Z'))
    .action(inspect);
  addSharedOptions(command);
}
