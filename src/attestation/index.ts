/**
 * Android Key Attestation and Apple App Attest, as functions from bytes and a time to facts.
 * They use no network, and leave revocation and policy to the caller.
 *
 * @module
 */
export type {
  AndroidFacts,
  AuthorizationList,
  KeyOrigin,
  KeyPurpose,
  RootOfTrust,
  SecurityLevel,
  VerifiedBootState,
} from './android/facts.js';
export { type AndroidAttestationOptions, type AndroidVerdict, verifyAndroidAttestation } from './android/verify.js';
export { type AppAssertionOptions, type AppAssertionVerdict, verifyAppAssertion } from './ios/assertion.js';
export {
  type AppAttestationOptions,
  type AppAttestationVerdict,
  type AppAttestEnvironment,
  type AppAttestFacts,
  verifyAppAttestation,
} from './ios/attestation.js';
