// wallet-attester/wallet/expo: a phone from two Expo modules. See docs/react-native.md.
import { keyStoreOn, type NativeKeys } from './key-store.js';
import { decompress, fromUnpadded } from './p256.js';
import { android, checkModule, ios, osOf, type Phone, type PhoneOptions } from './phone.js';

export type { Phone };

/** What {@link expoPhone} takes. */
export interface ExpoOptions extends PhoneOptions {
  /** All of `@expo/app-integrity`. */
  integrity: {
    generateKeyAsync(): Promise<string>;
    attestKeyAsync(keyId: string, challenge: string): Promise<string>;
    generateAssertionAsync(keyId: string, challenge: string): Promise<string>;
    generateHardwareAttestedKeyAsync(alias: string, challenge: string): Promise<void>;
    getAttestationCertificateChainAsync(alias: string): Promise<string[]>;
  };
  /** All of `@animo-id/expo-secure-environment`. */
  keys: {
    generateKeypair(id: string, biometrics: boolean): Promise<unknown>;
    getPublicBytesForKeyId(id: string): Promise<Uint8Array>;
    sign(id: string, message: Uint8Array, biometrics: boolean): Promise<Uint8Array>;
    deleteKey(id: string): Promise<unknown>;
    shouldUseFallbackSecureEnvironment(useFallback: boolean): void;
  };
}

function nativeKeys({ keys }: ExpoOptions, generate: NativeKeys['generate']): NativeKeys {
  const publicKey: NativeKeys['publicKey'] = async (alias) => decompress(await keys.getPublicBytesForKeyId(alias));
  return {
    generate,
    publicKey,
    async sign(alias, data) {
      // Only Android reads the last argument, and no key there needs a prompt. iOS prompts by itself.
      const signature = await keys.sign(alias, data, false);
      return signature.length === 64 ? signature : fromUnpadded(signature, data, await publicKey(alias));
    },
    delete: (alias) => keys.deleteKey(alias),
    errorOf(error) {
      // Not `message`, which also holds the alias.
      const said = String((error as { nativeError?: unknown } | undefined)?.nativeError);
      if (said.includes('KeyPermanentlyInvalidatedException')) return 'invalidated';
      if (said.includes('KeyAlreadyExists')) return 'exists';
      return said.includes('KeyNotFound') ? 'not found' : undefined;
    },
  };
}

function onAndroid(options: ExpoOptions): Phone {
  const { integrity, keys } = options;
  // Without StrongBox, `keys` would refuse every call. It needs that only to make a key, which `integrity` does here.
  keys.shouldUseFallbackSecureEnvironment(false);
  const generate = (alias: string): Promise<void> => integrity.generateHardwareAttestedKeyAsync(alias, 'unused');
  return {
    keyStore: keyStoreOn(nativeKeys(options, generate)),
    device: android(options, { stores: ['android_tee'], userAuthentication: false }, async (alias, challengeText) => {
      await integrity.generateHardwareAttestedKeyAsync(alias, challengeText);
      return integrity.getAttestationCertificateChainAsync(alias);
    }),
  };
}

function onIos(options: ExpoOptions): Phone {
  const { integrity, keys } = options;
  const generate: NativeKeys['generate'] = (alias, wishes) =>
    keys.generateKeypair(alias, wishes?.userAuthentication === true);
  return {
    keyStore: keyStoreOn(nativeKeys(options, generate)),
    device: ios(
      options,
      { userAuthentication: true },
      {
        generateKey: () => integrity.generateKeyAsync(),
        attest: (keyId, clientData) => integrity.attestKeyAsync(keyId, clientData),
        assert: (keyId, clientData) => integrity.generateAssertionAsync(keyId, clientData),
        errorOf(error) {
          const code = (error as { code?: unknown } | undefined)?.code;
          if (code === 'ERR_APP_INTEGRITY_INVALID_KEY') return 'invalidKey';
          return code === 'ERR_APP_INTEGRITY_INVALID_INPUT' ? 'invalidInput' : undefined;
        },
      },
    ),
  };
}

/**
 * The `device` and `keyStore` of an Expo app. `integrity` attests, and `keys` signs and deletes: on Android both use
 * the app's one `AndroidKeyStore`, with the alias as it is.
 *
 * @example
 * const wallet = createWallet({ url, storage, ...expoPhone({ Platform, integrity, keys }) });
 */
export function expoPhone(options: ExpoOptions): Phone {
  checkModule(options.integrity, 'integrity', '@expo/app-integrity', 'generateHardwareAttestedKeyAsync');
  checkModule(options.keys, 'keys', '@animo-id/expo-secure-environment', 'getPublicBytesForKeyId');
  return osOf(options) === 'android' ? onAndroid(options) : onIos(options);
}
