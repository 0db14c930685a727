// wallet-attester/verifier: checks WIAs and key attestations for a credential issuer. See docs/issuers.md.
export { type VerificationCode, VerificationError } from './error.js';
export type { ProviderOptions, ReplayStore, TrustedListOptions, VerifierOptions } from './options.js';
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
