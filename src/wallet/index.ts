// wallet-attester/wallet: gets and presents WIAs for a wallet app. See docs/app-developers.md.
export type { PublicJwk } from '../protocol/claims.js';
export { revokeWallet } from './account.js';
export { type WalletCode, WalletError } from './error.js';
export type { AndroidPlatform, IosPlatform, KeyStore } from './platform.js';
export type { AttestationHeaders, MdvmTokenProvider, Wallet, WalletOptions, WalletStorage } from './types.js';
export { createWallet } from './wallet.js';
export { webCryptoKeyStore } from './web-crypto.js';
