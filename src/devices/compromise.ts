// What a renewal can show against a phone that was sound when it registered.
import type { AndroidFacts } from '../attestation/index.js';
import { Refusal } from '../protocol/codes.js';
import type { CompromiseKind, DeviceFacts } from '../store/device-record.js';
import { type AndroidPolicy, violation } from './policy.js';
import type { Judge } from './threats.js';

export const COMPROMISES: Record<CompromiseKind, string> = {
  unlocked_bootloader: 'an unlocked bootloader',
  foreign_boot_key: 'an operating system with a foreign boot key',
  foreign_signer: 'an app from another signer',
};

/** Of a genuine chain. Only what it states counts: a missing value, or a fault that may pass, is no finding. */
export function compromiseIn(facts: AndroidFacts, policy: AndroidPolicy, app: string): CompromiseKind | undefined {
  if ([facts.attestationSecurityLevel, facts.keyMintSecurityLevel].includes('SOFTWARE')) return undefined;
  const boot = facts.hardwareEnforced.rootOfTrust;
  if (boot && (!boot.deviceLocked || boot.verifiedBootState === 'UNVERIFIED')) return 'unlocked_bootloader';
  if (boot?.verifiedBootState === 'SELF_SIGNED' && !policy.boot_keys.includes(boot.verifiedBootKey))
    return 'foreign_boot_key';
  // An app that the operator has taken out of the settings has no known signer, but is not compromised.
  const canTell =
    policy.apps.some((each) => each.package === app) &&
    facts.signerDigests.length > 0 &&
    !facts.packages.some(({ name }) => name === 'UnknownPackage');
  const isOurs = (digest: string): boolean => policy.apps.some((each) => each.signer_digests.includes(digest));
  return canTell && !facts.signerDigests.some(isOurs) ? 'foreign_signer' : undefined;
}

/** With the code that the renewal got. */
export function checkNotCompromised({ compromise }: DeviceFacts): void {
  if (!compromise) return;
  const shown = `this phone's last check showed ${COMPROMISES[compromise.kind]}`;
  throw compromise.kind === 'foreign_signer'
    ? violation(`${shown}; install the wallet app from its official source`)
    : new Refusal('INVALID_BOOTLOADER_STATE', `${shown}; install the manufacturer's system and lock the bootloader`);
}

/** A sound renewal lifts a compromise, so it counts as fixable unless the operator `condemns` it. */
export function withCompromises(judge: Judge, condemns: boolean): Judge {
  return (device) => {
    const finding = judge(device);
    if (!device.compromise || finding?.isFixable === false) return finding;
    return { isFixable: !condemns, cause: `compromised: ${COMPROMISES[device.compromise.kind]}` };
  };
}
