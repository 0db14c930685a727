// What is stored of a phone.
import type { Platform, PublicJwk } from '../protocol/claims.js';

/** The names of a kind of phone. None of them tells two phones of that kind apart. */
export interface DeviceNames {
  model?: string;
  product?: string;
  device?: string;
  hardwareModel?: string;
}

export type CompromiseKind = 'unlocked_bootloader' | 'foreign_boot_key' | 'foreign_signer';

/** What policy and lists judge. */
export interface DeviceFacts {
  platform: Platform;
  names: DeviceNames;
  /** Android: whether the hardware attested `names.model`. Older records do not say. */
  isModelAttested?: boolean;
  /** Other names that the phone has gone by. Classes match these too. */
  otherNames?: DeviceNames[];
  /** As "16.0.0". */
  osVersion: string;
  /** iOS: the version at registration, which Apple attested. Later ones are only reported. */
  firstOsVersion?: string;
  /** Android: YYYYMM. */
  patchLevel?: number;
  /** The package name, or TEAM.BUNDLE. */
  app: string;
  /** Android: the version code. */
  appVersion?: number;
  /** Android: the serial numbers of the latest chain, the leaf's first. */
  serials: string[];
  /** Android: those of the chain that attested the auth key. */
  authKeySerials: string[];
  /** What a renewal has shown since the last sound one, and when. */
  compromise?: { kind: CompromiseKind; at: number };
}

/** How the auth key was attested, which no renewal shows again. */
export interface KeyOrigin {
  /** The SHA-256 of the root's SPKI, in hex. */
  root?: string;
  /** Android. */
  isStrongBox?: boolean;
  /** iOS. */
  environment?: 'production' | 'development';
}

export type ValidationCategory = number | 'unreadable';

/** Stored as JSON, so a change of these names needs a migration. */
export interface DeviceRecord extends DeviceFacts {
  mdvmWiId: string;
  authKey: PublicJwk;
  /** iOS: the key's id and SPKI, both in base64. */
  appAttest?: { keyId: string; publicKey: string; counter: number; category?: ValidationCategory };
  /** Older records have none. */
  origin?: KeyOrigin;
  registeredAt: number;
  renewedAt: number;
}
