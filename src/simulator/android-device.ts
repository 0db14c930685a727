import type { KeyOrigin, SecurityLevel, VerifiedBootState } from '../attestation/android/facts.js';
import { sha256 } from '../protocol/encoding.js';
import { SIMULATOR_APP } from './roots.js';

/** Everything about a simulated Android phone that a verifier can see. */
export interface AndroidDevice {
  model: string;
  product: string;
  device: string;
  /** Whether model, product and device are attested, or only reported. */
  idsAttested: boolean;
  /** 160000 is Android 16. */
  osVersion: number;
  /** YYYYMM. Without it, always the current month. */
  osPatchLevel?: number;
  attestationSecurityLevel: SecurityLevel;
  /** With `SOFTWARE`, the hardware-enforced list is empty. */
  keyMintSecurityLevel: SecurityLevel;
  /** What the certificates above the leaf say. Without it, the same as `attestationSecurityLevel`. */
  chainSecurityLevel?: SecurityLevel;
  origin: KeyOrigin;
  /** Whether its keys need the user's fingerprint or screen lock, and who enforces that. Without it, they do not. */
  userAuthentication?: 'hardware' | 'software';
  deviceLocked: boolean;
  verifiedBootState: VerifiedBootState;
  /** In hex. */
  verifiedBootKey: string;
  packageName: string;
  versionCode: number;
  /** In hex. */
  signerDigest: string;
  provisioning: 'FACTORY' | 'RKP';
  /** The serial of certificate 1, in hex. Without it, one that only this phone has. */
  intermediateSerial?: string;
  /** The end of certificate 1. Without it, two weeks ahead for RKP and far off for a factory key. */
  intermediateExpiry?: Date | string;
  /** Laid over the device class, for an app that reports something other than the truth. */
  reported?: Record<string, string>;
}

export const SOUND_ANDROID: AndroidDevice = {
  model: 'Simulated Phone',
  product: 'simulated_product',
  device: 'simulated_device',
  idsAttested: true,
  osVersion: 160000,
  attestationSecurityLevel: 'TRUSTED_ENVIRONMENT',
  keyMintSecurityLevel: 'TRUSTED_ENVIRONMENT',
  origin: 'GENERATED',
  deviceLocked: true,
  verifiedBootState: 'VERIFIED',
  verifiedBootKey: sha256('the boot key of the simulated maker').toString('hex'),
  packageName: SIMULATOR_APP.packageName,
  versionCode: SIMULATOR_APP.versionCode,
  signerDigest: SIMULATOR_APP.signerDigest,
  provisioning: 'RKP',
};

export type AndroidProfile =
  | 'sound'
  | 'strongbox'
  | 'factory'
  | 'unlocked'
  | 'custom-os'
  | 'outdated'
  | 'unpatched'
  | 'software-key'
  | 'imported-key'
  | 'repackaged';

export const ANDROID_CHANGES: Record<AndroidProfile, Partial<AndroidDevice>> = {
  sound: {},
  strongbox: { attestationSecurityLevel: 'STRONG_BOX', keyMintSecurityLevel: 'STRONG_BOX' },
  factory: { provisioning: 'FACTORY' },
  unlocked: { deviceLocked: false, verifiedBootState: 'UNVERIFIED', verifiedBootKey: '00'.repeat(32) },
  'custom-os': { verifiedBootState: 'SELF_SIGNED', verifiedBootKey: sha256('a custom boot key').toString('hex') },
  outdated: { osVersion: 120000 },
  unpatched: { osVersion: 140000, osPatchLevel: 202310 },
  'software-key': { attestationSecurityLevel: 'SOFTWARE', keyMintSecurityLevel: 'SOFTWARE' },
  'imported-key': { origin: 'IMPORTED' },
  repackaged: { signerDigest: sha256('the signing certificate of someone else').toString('hex') },
};

/** The names that `simulateAndroid` takes as `profile`. */
export const ANDROID_PROFILES = Object.keys(ANDROID_CHANGES) as readonly AndroidProfile[];

export function patchLevelOf(device: AndroidDevice, now: Date): number {
  return device.osPatchLevel ?? now.getUTCFullYear() * 100 + now.getUTCMonth() + 1;
}
