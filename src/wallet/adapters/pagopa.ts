// wallet-attester/wallet/pagopa: a phone from PagoPA's two React Native modules. See docs/react-native.md.
import { utf8 } from '@scure/base';
import type { PublicJwk } from '../../protocol/claims.js';
import { keyStoreOn, type NativeKeys, replacing } from './key-store.js';
import { fromDer } from './p256.js';
import { android, checkModule, fromBase64, ios, osOf, type Phone, type PhoneOptions } from './phone.js';

export type { Phone };

/** What {@link pagopaPhone} takes. */
export interface PagopaOptions extends PhoneOptions {
  /** All of `@pagopa/io-react-native-integrity`. */
  integrity: {
    generateHardwareKey(): Promise<string>;
    getAttestation(challenge: string, tag: string): Promise<string>;
    generateHardwareSignatureWithAssertion(clientData: string, tag: string): Promise<string>;
  };
  /** All of `@pagopa/io-react-native-crypto`. */
  keys: {
    generate(tag: string): Promise<unknown>;
    getPublicKeyFixed(tag: string): Promise<{ kty: string; crv?: string; x?: string; y?: string }>;
    sign(message: string, tag: string): Promise<string>;
    deleteKey(tag: string): Promise<unknown>;
  };
}

/** Both modules name an error in `message`, since `code` is always -1 on iOS. The system's words are in `userInfo`. */
function partsOf(error: unknown): { name: unknown; detail: string } {
  const { message, userInfo } = (error ?? {}) as { message?: unknown; userInfo?: { error?: unknown } | null };
  return { name: message, detail: String(userInfo?.error) };
}

function asText(data: Uint8Array): string {
  try {
    return utf8.encode(data);
  } catch (cause) {
    throw new TypeError("PagoPA's crypto module signs only text, and these bytes are not UTF-8", { cause });
  }
}

function nativeKeys({ keys }: PagopaOptions): NativeKeys {
  return {
    // Its answer is not used: on Android the coordinates have from 31 to 33 bytes.
    generate: (alias) => keys.generate(alias),
    async publicKey(alias): Promise<PublicJwk> {
      const { kty, crv, x, y } = await keys.getPublicKeyFixed(alias);
      if (kty === 'EC' && crv === 'P-256' && x && y) return { kty, crv, x, y };
      throw new TypeError(`the phone could not make a P-256 key in hardware, and the module fell back to ${kty}`);
    },
    sign: async (alias, data) => fromDer(fromBase64(await keys.sign(asText(data), alias))),
    delete: (alias) => keys.deleteKey(alias),
    errorOf(error) {
      const { name, detail } = partsOf(error);
      // Every InvalidKeyException has this name, also that of a key store which is only busy.
      if (name === 'WRONG_KEY_CONFIGURATION' && /permanently invalidated/i.test(detail)) return 'invalidated';
      if (name === 'KEY_ALREADY_EXISTS') return 'exists';
      return name === 'PUBLIC_KEY_NOT_FOUND' ? 'not found' : undefined;
    },
  };
}

/** The module passes on only Apple's sentence, in the phone's language. That holds the domain and then the number. */
function appleErrorOf(error: unknown): 'invalidKey' | 'invalidInput' | undefined {
  const number = /com\.apple\.devicecheck\.error\D*(\d+)/.exec(partsOf(error).detail)?.[1];
  if (number === '3') return 'invalidKey';
  return number === '2' ? 'invalidInput' : undefined;
}

/**
 * The `device` and `keyStore` of a React Native app. `integrity` attests, and `keys` signs and deletes: on Android both
 * use the app's one `AndroidKeyStore`, with the alias as it is. The key store signs only UTF-8 text.
 *
 * @example
 * const wallet = createWallet({ url, storage, ...pagopaPhone({ Platform, integrity, keys }) });
 */
export function pagopaPhone(options: PagopaOptions): Phone {
  const { integrity } = options;
  checkModule(integrity, 'integrity', '@pagopa/io-react-native-integrity', 'getAttestation');
  checkModule(options.keys, 'keys', '@pagopa/io-react-native-crypto', 'getPublicKeyFixed');
  const keys = nativeKeys(options);
  const abilities = { userAuthentication: false };
  const device =
    osOf(options) === 'android'
      ? android(options, abilities, async (alias, challengeText) => {
          const joined = await replacing(keys, alias, () => integrity.getAttestation(challengeText, alias));
          return utf8.encode(fromBase64(joined)).split(',');
        })
      : ios(options, abilities, {
          generateKey: () => integrity.generateHardwareKey(),
          attest: (keyId, clientData) => integrity.getAttestation(clientData, keyId),
          assert: (keyId, clientData) => integrity.generateHardwareSignatureWithAssertion(clientData, keyId),
          errorOf: appleErrorOf,
        });
  return { device, keyStore: keyStoreOn(keys) };
}
