// wallet-attester/verifier: checks WIAs and key attestations for a credential issuer. See docs/issuers.md.
export { type ErrorAnswer, errorAnswer, type WalletAuthOptions } from './answers.js';
export { type VerificationCode, VerificationError } from './error.js';
export { walletAuth, withWalletAuth } from './middleware.js';
export { type OidcProviderHooks, oidcProviderHooks } from './oidc-provider.js';
export type { ProviderOptions, ReplayStore, TrustedListOptions, VerifierOptions } from './options.js';
export { postgresReplayStore, redisReplayStore } from './replay-stores.js';
export type {
  ClientStatus,
  CredentialRequest,
  Presentation,
  StatusResult,
  VerifiedKeys,
  VerifiedWia,
  Verifier,
} from './types.js';
export { createVerifier } from './verifier.js';
