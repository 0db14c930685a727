// What an app supplies from its phone. No method here ever sees a private key.
import type { PublicJwk } from '../protocol/claims.js';

/**
 * What a credential key should be like. Other keys get neither wish. A platform that cannot follow a wish ignores it,
 * and says so in {@link KeyAbilities}.
 *
 * @example
 * await keyStore.generate(alias, { userAuthentication: true });
 */
export interface KeyOptions {
  /** The key signs only after the person's fingerprint, face or PIN. */
  userAuthentication?: boolean;
  /** Android: in StrongBox if true, in the TEE if false. Absent when either will do. */
  strongBox?: boolean;
}

/**
 * What a platform's keys can be, so that the SDK can turn down an issuer's demand before it makes one.
 *
 * @example
 * const keyAbilities = async () => ({ stores: ['android_tee'], userAuthentication: false });
 */
export interface KeyAbilities {
  /** The stores that a new key can end up in. Default: all of its operating system. */
  stores?: readonly KeyStoreName[];
  /** Whether {@link KeyOptions.userAuthentication} is followed. Default true. */
  userAuthentication?: boolean;
}

/** The kinds of key store that a backend can vouch for, as its `key_attestation.stores` names them. */
export type KeyStoreName = 'android_tee' | 'android_strongbox' | 'ios_secure_enclave';

/**
 * P-256 keys by name: the Secure Enclave, StrongBox, or {@link webCryptoKeyStore}.
 *
 * A key store or platform says that a key is gone for good by throwing an error whose `code` is `KEY_INVALID`. The SDK
 * then does without that key. Any other error may pass, as when the phone is locked, and reaches the app unchanged.
 *
 * @example
 * async function sign(alias, data) {
 *   try {
 *     return await native.sign(alias, data);
 *   } catch (error) {
 *     throw isInvalidated(error) ? Object.assign(error, { code: 'KEY_INVALID' }) : error;
 *   }
 * }
 */
export interface KeyStore {
  /** Makes a key under `alias`, replacing any other. */
  generate(alias: string, options?: KeyOptions): Promise<PublicJwk>;
  /** `undefined` only for a key that is gone. */
  publicKey(alias: string): Promise<PublicJwk | undefined>;
  /** ES256, 64-byte r||s. Whatever the SDK itself has signed is ASCII text, so a store that signs only text will do. */
  sign(alias: string, data: Uint8Array): Promise<Uint8Array>;
  /** Succeeds also when there is no such key. A store that can never delete does nothing: a failure is tried again. */
  delete(alias: string): Promise<void>;
}

/**
 * Android Key Attestation, and optionally Play Integrity.
 *
 * @example
 * const device = {
 *   os: 'android',
 *   deviceClass: async () => ({ model, product, device }),
 *   generateAttestedKey: (alias, _challenge, { challengeText }) => native.attestText(alias, challengeText),
 * };
 */
export interface AndroidPlatform {
  os: 'android';
  /** `wi_device_class`: `device`, `model`, `product`, `hardware`, `versionRelease` and `versionPatch`. */
  deviceClass(): Promise<Record<string, string>>;
  /**
   * Makes a key in the key store under `alias`, attested with `challenge`; answers the chain, DER, leaf first.
   * A module that takes only text attests `challengeText` instead: the same 32 bytes as 43 characters of base64url.
   * The SDK always passes it.
   */
  generateAttestedKey(
    alias: string,
    challenge: Uint8Array,
    options?: KeyOptions & { challengeText?: string },
  ): Promise<Uint8Array[]>;
  /** `nonce` is the SHA-256 of the challenge text. */
  playIntegrityToken?(nonce: Uint8Array): Promise<string>;
  keyAbilities?(): Promise<KeyAbilities>;
}

/**
 * Apple App Attest. The three key methods are those of `DCAppAttestService`. The SDK always passes `clientData`, the
 * text whose SHA-256 is `clientDataHash`, for a module that does the hashing itself. Report Apple's `invalidKey` as
 * `KEY_INVALID` (see {@link KeyStore}): the wallet then attests a new key and goes on.
 *
 * @example
 * const generateAssertion = (keyId, _hash, clientData) => native.assertText(keyId, clientData);
 */
export interface IosPlatform {
  os: 'ios';
  /** `wi_device_class`: `systemVersion`, `model`, `osVersion` and optionally `hardwareModel`. */
  deviceClass(): Promise<Record<string, string>>;
  /** Answers the new key's id. */
  generateKey(): Promise<string>;
  attestKey(keyId: string, clientDataHash: Uint8Array, clientData?: string): Promise<Uint8Array>;
  generateAssertion(keyId: string, clientDataHash: Uint8Array, clientData?: string): Promise<Uint8Array>;
  keyAbilities?(): Promise<KeyAbilities>;
}
