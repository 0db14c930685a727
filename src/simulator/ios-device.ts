import type { AppAttestEnvironment } from '../attestation/index.js';
import { SIMULATOR_APP } from './roots.js';

/** Everything about a simulated iPhone that a verifier can see. */
export interface IosDevice {
  /** Such as "26.3". Reported, and attested in the credential certificate. */
  systemVersion: string;
  /** Such as "iPhone15,3". Only reported. */
  hardwareModel: string;
  /** `TEAM.BUNDLE`. */
  appId: string;
  environment: AppAttestEnvironment;
  /** How the app was signed, as iOS 27 attests and asserts it: 4 is the App Store. Without it, nothing is said. */
  validationCategory?: number;
  /** Laid over the device class, for an app that reports something other than the truth. */
  reported?: Record<string, string>;
}

export const SOUND_IOS: IosDevice = {
  systemVersion: '26.3',
  hardwareModel: 'iPhone17,1',
  appId: SIMULATOR_APP.appId,
  environment: 'production',
};

export type IosProfile = 'sound' | 'outdated' | 'development' | 'repackaged';

export const IOS_CHANGES: Record<IosProfile, Partial<IosDevice>> = {
  sound: {},
  outdated: { systemVersion: '16.7' },
  development: { environment: 'development' },
  repackaged: { appId: 'OTHERTEAM0.org.example.wallet' },
};

/** The names that `simulateIos` takes as `profile`. */
export const IOS_PROFILES = Object.keys(IOS_CHANGES) as readonly IosProfile[];
