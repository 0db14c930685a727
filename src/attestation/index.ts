/**
 * Android Key Attestation and Apple App Attest, as functions from bytes and a time to facts.
 * They use no network, and leave revocation and policy to the caller.
 *
 * @module
 */
export type {
  AndroidFacts,
  AuthorizationList,
  RootOfTrust,
  SecurityLevel,
} from './android/facts.js';
export { type AndroidVerdict, verifyAndroidAttestation } from './android/verify.js';
export { type AppAssertionVerdict, verifyAppAssertion } from './ios/assertion.js';
export {
  type AppAttestationVerdict,
  type AppAttestEnvironment,
  type AppAttestFacts,
  verifyAppAttestation,
} from './ios/attestation.js';
