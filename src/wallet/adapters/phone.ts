// What the adapters share: the platforms, from native calls that take text and answer base64.
import { base64 } from '@scure/base';
import { base64url } from '../encoding.js';
import { keyInvalid } from '../error.js';
import type { AndroidPlatform, IosPlatform, KeyAbilities, KeyStore } from '../platform.js';

/**
 * The two options of `createWallet` that come from the phone.
 *
 * @example
 * createWallet({ url, storage, ...phone });
 */
export interface Phone {
  device: AndroidPlatform | IosPlatform;
  keyStore: KeyStore;
}

export interface PhoneOptions {
  /** `Platform` from `react-native`. */
  Platform: { OS: string; constants: object };
  /** An iPhone's model id such as `iPhone17,1`, which React Native does not know. Rules on iPhone models need it. */
  hardwareModel?: string | null | undefined;
}

interface AppAttest {
  generateKey(): Promise<string>;
  attest(keyId: string, clientData: string): Promise<string>;
  assert(keyId: string, clientData: string): Promise<string>;
  /** Which `DCError` this is, if it is one of these. */
  errorOf(error: unknown): 'invalidKey' | 'invalidInput' | undefined;
}

/** Android's encoder breaks lines unless it is told not to. */
export const fromBase64 = (text: string): Uint8Array => base64.decode(text.replace(/\s/g, ''));

/** Says at once if the app has passed the wrong thing, such as a default import. */
export function checkModule(given: object | undefined, option: string, name: string, call: string): void {
  if (typeof (given as Record<string, unknown> | undefined)?.[call] !== 'function') {
    throw new TypeError(`${option} has no ${call}; pass all of ${name}, imported as * and not as its default`);
  }
}

export function osOf({ Platform }: PhoneOptions): 'android' | 'ios' {
  if (Platform?.OS === 'android' || Platform?.OS === 'ios') return Platform.OS;
  throw new TypeError(`Platform.OS is ${Platform?.OS}; the native modules need React Native on android or ios`);
}

/** `attest` makes the key, and answers its chain in base64. */
export function android(
  { Platform }: PhoneOptions,
  abilities: KeyAbilities,
  attest: (alias: string, challengeText: string) => Promise<string[]>,
): AndroidPlatform {
  return {
    os: 'android',
    keyAbilities: async () => abilities,
    async deviceClass() {
      const { Model = '', Release = '', Fingerprint = '' } = Platform.constants as Record<string, string | undefined>;
      // Android requires the form brand/product/device:release/...
      const [, product = '', device = ''] = Fingerprint.split(/[/:]/);
      return { model: Model, product, device, versionRelease: Release };
    },
    generateAttestedKey: async (alias, challenge) => (await attest(alias, base64url(challenge))).map(fromBase64),
  };
}

export function ios({ Platform, hardwareModel }: PhoneOptions, abilities: KeyAbilities, apple: AppAttest): IosPlatform {
  async function evidence(call: 'attest' | 'assert', keyId: string, clientData?: string): Promise<Uint8Array> {
    if (clientData === undefined) throw new TypeError('the native module hashes the client data itself; pass its text');
    try {
      return fromBase64(await apple[call](keyId, clientData));
    } catch (error) {
      const name = apple.errorOf(error);
      // Apple also answers invalidInput for the key of an earlier installation. The hash, its other input, is sound.
      const isGone = name === 'invalidKey' || (name === 'invalidInput' && call === 'assert');
      throw isGone ? keyInvalid(`App Attest no longer accepts its key (${name})`, error) : error;
    }
  }
  return {
    os: 'ios',
    keyAbilities: async () => abilities,
    async deviceClass() {
      const { osVersion = '', interfaceIdiom } = Platform.constants as Record<string, string | undefined>;
      const model = interfaceIdiom === 'pad' ? 'iPad' : 'iPhone';
      return { systemVersion: osVersion, model, ...(hardwareModel && { hardwareModel }) };
    },
    generateKey: () => apple.generateKey(),
    attestKey: (keyId, _hash, clientData) => evidence('attest', keyId, clientData),
    generateAssertion: (keyId, _hash, clientData) => evidence('assert', keyId, clientData),
  };
}
