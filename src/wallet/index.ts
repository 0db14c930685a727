// wallet-attester/wallet: gets and presents WIAs and key attestations for a wallet app. See docs/app-developers.md.
export type { PublicJwk } from '../protocol/claims.js';
export { revokeWallet } from './account.js';
export type {
  AttestedKeys,
  CredentialProofs,
  KeyAttestationOptions,
  KeyAttestationRequest,
  KeyMaker,
  KeyRequirements,
  OwnKey,
  ProofsRequest,
  WalletKey,
} from './credential-types.js';
export { type RevocationCause, type WalletCode, WalletError } from './error.js';
export type { AndroidPlatform, IosPlatform, KeyAbilities, KeyOptions, KeyStore, KeyStoreName } from './platform.js';
export type {
  AttestationHeaders,
  HeldWia,
  MdvmTokenProvider,
  Wallet,
  WalletOptions,
  WalletStorage,
  WiaRequest,
} from './types.js';
export { createWallet } from './wallet.js';
export { webCryptoKeyStore } from './web-crypto.js';
