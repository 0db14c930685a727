// What is stored of a phone.
import type { Platform, PublicJwk } from '../protocol/claims.js';

/** The names of a kind of phone. None of them tells two phones of that kind apart. */
export interface DeviceNames {
  model?: string;
  product?: string;
  device?: string;
  hardwareModel?: string;
}

/** What policy and lists judge. */
export interface DeviceFacts {
  platform: Platform;
  names: DeviceNames;
  /** As "16.0.0". */
  osVersion: string;
  /** Android: YYYYMM. */
  patchLevel?: number;
  /** The package name, or TEAM.BUNDLE. */
  app: string;
  /** Android: the version code. */
  appVersion?: number;
  /** Android: the serial numbers of the latest chain. */
  serials: string[];
  /** Android: those of the chain that attested the auth key. */
  authKeySerials: string[];
}

/** Stored as JSON, so a change of these names needs a migration. */
export interface DeviceRecord extends DeviceFacts {
  mdvmWiId: string;
  authKey: PublicJwk;
  /** iOS: the key's id and SPKI, both in base64. */
  appAttest?: { keyId: string; publicKey: string; counter: number };
  registeredAt: number;
  renewedAt: number;
}
