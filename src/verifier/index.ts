// wallet-attester/verifier: checks WIAs for a credential issuer. See docs/issuers.md.
export { type VerificationCode, VerificationError } from './error.js';
export type { ClientStatus, Presentation, ReplayStore, VerifiedWia, Verifier, VerifierOptions } from './types.js';
export { createVerifier } from './verifier.js';
