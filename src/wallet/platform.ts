// What an app supplies from its phone. No method here ever sees a private key.
import type { PublicJwk } from '../protocol/claims.js';

/** P-256 keys by name: the Secure Enclave, StrongBox, or {@link webCryptoKeyStore}. */
export interface KeyStore {
  /** Makes a key under `alias`, replacing any other. */
  generate(alias: string): Promise<PublicJwk>;
  publicKey(alias: string): Promise<PublicJwk | undefined>;
  /** ES256, 64-byte r||s */
  sign(alias: string, data: Uint8Array): Promise<Uint8Array>;
  /** Succeeds also when there is no such key. */
  delete(alias: string): Promise<void>;
}

/** Android Key Attestation, and optionally Play Integrity. */
export interface AndroidPlatform {
  os: 'android';
  /** `wi_device_class`: `device`, `model`, `product`, `hardware`, `versionRelease` and `versionPatch`. */
  deviceClass(): Promise<Record<string, string>>;
  /** Makes a key in the key store under `alias`, attested with `challenge`; answers the chain, DER, leaf first. */
  generateAttestedKey(alias: string, challenge: Uint8Array): Promise<Uint8Array[]>;
  /** `nonce` is the SHA-256 of the challenge text. */
  playIntegrityToken?(nonce: Uint8Array): Promise<string>;
}

/** Apple App Attest. The three key methods are those of `DCAppAttestService`. */
export interface IosPlatform {
  os: 'ios';
  /** `wi_device_class`: `systemVersion`, `model`, `osVersion` and optionally `hardwareModel`. */
  deviceClass(): Promise<Record<string, string>>;
  /** Answers the new key's id. */
  generateKey(): Promise<string>;
  attestKey(keyId: string, clientDataHash: Uint8Array): Promise<Uint8Array>;
  generateAssertion(keyId: string, clientDataHash: Uint8Array): Promise<Uint8Array>;
}
