// The device policy. Each refusal says what would help, because a person may read it.
import semver from 'semver';
import type { AndroidFacts, SecurityLevel } from '../attestation/index.js';
import { parseVersion } from '../config/kinds.js';
import type { Settings } from '../config/settings.js';
import { Refusal } from '../protocol/codes.js';
import type { DeviceFacts, DeviceNames } from '../store/device-record.js';
import { isSameName } from './vulnerable-classes.js';

export type AndroidPolicy = Settings['mdvm']['android'];
export type IosPolicy = Settings['mdvm']['ios'];

/** `wi_device_class`: what the app reports of itself. */
export type DeviceClass = Partial<Record<'model' | 'product' | 'device' | 'systemVersion' | 'hardwareModel', string>>;

export const violation = (description: string): Refusal => new Refusal('SECURITY_VIOLATION', description);

function checkKeyStorage(facts: AndroidFacts, policy: AndroidPolicy): void {
  const isEnough = (level: SecurityLevel): boolean => level === 'STRONG_BOX' || level === policy.min_security_level;
  if (!isEnough(facts.attestationSecurityLevel) || !isEnough(facts.keyMintSecurityLevel)) {
    throw violation(
      `the key is not held and attested by secure hardware (${policy.min_security_level}); use a phone that has it`,
    );
  }
  if (facts.hardwareEnforced.origin !== 'GENERATED') {
    throw violation("the key was not generated inside the phone's secure hardware; install the wallet app again");
  }
}

function checkBoot({ hardwareEnforced: { rootOfTrust } }: AndroidFacts, policy: AndroidPolicy): void {
  if (!rootOfTrust?.deviceLocked)
    throw new Refusal('INVALID_BOOTLOADER_STATE', 'the bootloader is not locked; lock it and try again');
  const { verifiedBootState: state, verifiedBootKey: key } = rootOfTrust;
  if (state === 'VERIFIED' || (state === 'SELF_SIGNED' && policy.boot_keys.includes(key))) return;
  throw new Refusal(
    'INVALID_BOOTLOADER_STATE',
    "the operating system is not an accepted one; install the manufacturer's system",
  );
}

function checkOsVersion(system: string, osVersion: string, least: string): void {
  if (semver.gte(osVersion, least)) return;
  throw new Refusal('OUTDATED_OS_VERSION', `update the phone to ${system} ${least.replace(/(\.0)+$/, '')} or newer`);
}

/** Answers the patch level as YYYYMM. Some phones add the day. */
function checkPatchLevel(attested: number, policy: AndroidPolicy, now: number): number {
  const patchLevel = attested > 999_999 ? Math.floor(attested / 100) : attested;
  const [year, month] = [Math.floor(patchLevel / 100), patchLevel % 100];
  const today = new Date(now * 1000);
  const age = (today.getUTCFullYear() - year) * 12 + (today.getUTCMonth() + 1 - month);
  if (month >= 1 && month <= 12 && age <= policy.max_patch_age_months) return patchLevel;
  throw new Refusal(
    'OUTDATED_PATCH_LEVEL',
    `the security patches are over ${policy.max_patch_age_months} months old; install the latest system update`,
  );
}

function checkApp({ packages, signerDigests }: AndroidFacts, policy: AndroidPolicy): { name: string; version: number } {
  const signed = policy.apps.filter((app) => app.signer_digests.some((digest) => signerDigests.includes(digest)));
  const ours = packages.filter(({ name }) => signed.some((app) => app.package === name));
  if (ours.length === 0)
    throw violation("the app's package or signer is not the wallet's; install it from its official source");
  const recent = ours.find(({ name, version }) =>
    signed.some((app) => app.package === name && version >= app.min_version_code),
  );
  if (!recent) throw new Refusal('OUTDATED_APP_VERSION', 'update the wallet app');
  return recent;
}

export function attestedNames({ hardwareEnforced: hardware }: AndroidFacts): DeviceNames {
  return given({
    model: hardware.attestationIdModel,
    product: hardware.attestationIdProduct,
    device: hardware.attestationIdDevice,
  });
}

const given = (names: DeviceNames): DeviceNames => Object.fromEntries(Object.entries(names).filter(([, name]) => name));

/** Only what the hardware enforces counts: the other list is written by the system that is being judged. */
export function checkAndroid(
  facts: AndroidFacts,
  reported: DeviceClass,
  policy: AndroidPolicy,
  now: number,
): DeviceFacts {
  const { osVersion: os = 0, osPatchLevel = 0 } = facts.hardwareEnforced;
  const osVersion = [os / 10_000, (os / 100) % 100, os % 100].map((part) => Math.max(0, Math.floor(part))).join('.');
  checkKeyStorage(facts, policy);
  checkBoot(facts, policy);
  checkOsVersion('Android', semver.valid(osVersion) ?? '0.0.0', policy.min_os_version);
  const patchLevel = checkPatchLevel(osPatchLevel, policy, now);
  const app = checkApp(facts, policy);
  const { model, product, device } = reported;
  const names = { ...given({ model, product, device }), ...attestedNames(facts) };
  const { serials } = facts;
  return {
    platform: 'android',
    names,
    osVersion,
    patchLevel,
    app: app.name,
    appVersion: app.version,
    serials,
    authKeySerials: serials,
  };
}

/** Systems before iOS 27 attest no category. */
export function checkValidationCategory(category: number | undefined, { validation_categories }: IosPolicy): void {
  if (category === undefined || validation_categories.length === 0 || validation_categories.includes(category)) return;
  throw violation('this build of the app is not an accepted one; install it from the App Store');
}

/** Apple attests the version when it attests the key, and never again. A report cannot raise it. */
export function checkIos(
  app: string,
  attestedVersion: string | undefined,
  reported: DeviceClass,
  policy: IosPolicy,
): DeviceFacts {
  const claimed = parseVersion(reported.systemVersion ?? '');
  if (!claimed) throw new Refusal('BAD_REQUEST', 'wi_device_class.systemVersion must be a version such as "26.3"');
  const attested = parseVersion(attestedVersion ?? '') ?? claimed;
  const osVersion = semver.lt(attested, claimed) ? attested : claimed;
  checkOsVersion('iOS', osVersion, policy.min_os_version);
  if (!policy.apps.includes(app)) throw violation("the app is no longer the wallet's; install it from the App Store");
  const names = given({ model: reported.model, hardwareModel: reported.hardwareModel });
  return { platform: 'ios', names, osVersion, app, serials: [], authKeySerials: [] };
}

/** The facts after a renewal. A phone keeps its names, so that it cannot report its way out of a class. */
export function checkRenewal(before: DeviceFacts, after: DeviceFacts, attested: DeviceNames): DeviceFacts {
  for (const name of ['model', 'hardwareModel'] as const) {
    if (before.names[name] && after.names[name] && !isSameName(before.names[name], after.names[name])) {
      throw violation('this is another phone model than the one that registered; set the wallet up again');
    }
  }
  if (after.app !== before.app)
    throw violation('this is another app than the one that registered; set the wallet up again');
  if (semver.lt(after.osVersion, before.osVersion))
    throw violation('the system version went down; update the phone again');
  if ((after.patchLevel ?? 0) < (before.patchLevel ?? 0))
    throw violation('the patch level went down; update the phone again');
  if ((after.appVersion ?? 0) < (before.appVersion ?? 0))
    throw violation('the app version went down; update the app again');
  return { ...after, names: { ...after.names, ...before.names, ...attested }, authKeySerials: before.authKeySerials };
}
