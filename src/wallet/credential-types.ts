// The SDK's public types for credential keys and their key attestations (KAs).
import type { PublicJwk } from '../protocol/claims.js';
import type { KeyOptions } from './platform.js';

/**
 * A key in the app's key store.
 *
 * @example
 * const signature = await key.sign(new TextEncoder().encode(`${header}.${payload}`));
 */
export interface WalletKey {
  /** Its name in the key store. */
  alias: string;
  /** `kid` is the key's RFC 7638 thumbprint, as in the WIA or KA. */
  jwk: PublicJwk & { kid: string };
  /** ES256, 64-byte r||s. */
  sign(data: Uint8Array): Promise<Uint8Array>;
}

/**
 * A credential key that the app makes itself.
 *
 * @example
 * const makeKey = async ({ challenge, options }) => {
 *   const chain = await device.generateAttestedKey(myAlias, challenge, options); // Android only
 *   return { jwk: await keyStore.publicKey(myAlias), chain, sign: (data) => keyStore.sign(myAlias, data) };
 * };
 */
export interface OwnKey {
  jwk: PublicJwk;
  /** Android: the key's attestation for the challenge, DER, leaf first. */
  chain?: Uint8Array[] | undefined;
  /** ES256, 64-byte r||s. Used on iOS, and for a `jwt` proof. */
  sign(data: Uint8Array): Promise<Uint8Array>;
}

/**
 * Makes key number `index`. It is called again when a request starts over, and must not wait for a call on the wallet.
 * Android attests a key only as it makes it, with `challenge` or `challengeText`. See {@link OwnKey} for an example.
 */
export type KeyMaker<Key extends OwnKey = OwnKey> = (request: {
  index: number;
  challenge: Uint8Array;
  challengeText: string;
  options: KeyOptions;
}) => Promise<Key>;

/**
 * An issuer's `key_attestations_required`. Each array lists the levels that it accepts.
 *
 * @example
 * const required = { key_storage: ['iso_18045_moderate', 'iso_18045_high'] };
 */
export interface KeyRequirements {
  key_storage?: readonly string[] | undefined;
  user_authentication?: readonly string[] | undefined;
  preferred_key_storage_status_period?: number | undefined;
}

/**
 * What a KA is to be like.
 *
 * @example
 * await wallet.stockKeyAttestation({ count: 10, userAuthentication: true });
 */
export interface KeyAttestationOptions {
  /** How many keys, one for each credential. Cut to the backend's `key_attestation.max_keys`. Default 1. */
  count?: number | undefined;
  /** The issuer's demand. Default: none. */
  required?: KeyRequirements | undefined;
  /** Makes keys that need the person's fingerprint, face or PIN, even if the issuer does not ask for that. */
  userAuthentication?: boolean | undefined;
}

/**
 * Asks for one KA.
 *
 * @example
 * await wallet.keyAttestation({ count: 3, required, nonce: c_nonce });
 */
export interface KeyAttestationRequest extends KeyAttestationOptions {
  /** The issuer's `c_nonce`, to be copied into the KA. A KA with a nonce never comes from the stock. */
  nonce?: string | null | undefined;
}

/**
 * A KA and its keys, in the order of `attested_keys`. The keys are now the app's: the SDK never deletes them.
 *
 * @example
 * const { keyAttestation, keys } = await wallet.keyAttestation({ count: 3 });
 */
export interface AttestedKeys<Key = WalletKey> {
  keyAttestation: string;
  keys: Key[];
}

/**
 * Asks for the `proofs` of one OpenID4VCI credential request.
 *
 * @example
 * await wallet.credentialProofs({ issuerMetadata, credentialConfigurationId: 'diploma', nonce: c_nonce });
 */
export interface ProofsRequest {
  /** The JSON at the issuer's `/.well-known/openid-credential-issuer`. */
  issuerMetadata: object;
  /** A name in its `credential_configurations_supported`. */
  credentialConfigurationId: string;
  /** The `c_nonce` from its `nonce_endpoint`. Required if it has one. */
  nonce?: string | null | undefined;
  /** The `client_id` of the token request, as a `jwt` proof's `iss`. Leave it out after anonymous access. */
  clientId?: string | undefined;
  /**
   * How many keys, one for each credential. Cut to what the issuer and the backend allow.
   * Default: those of a stocked KA, or else the wallet's `batchSize`.
   */
  count?: number | undefined;
  /** Default: `jwt` if the issuer offers it and the phone meets its demand, or else `attestation`. */
  proofType?: 'jwt' | 'attestation' | undefined;
  /** Makes keys that need the person's fingerprint, face or PIN, even if the issuer does not ask for that. */
  userAuthentication?: boolean | undefined;
  /** Puts the nonce into a `jwt` proof's KA too, for an issuer that insists. The KA then never comes from the stock. */
  nonceInKeyAttestation?: boolean | undefined;
}

/**
 * The `proofs` of a credential request and their keys. The keys are now the app's: the SDK never deletes them.
 *
 * @example
 * const body = JSON.stringify({ credential_configuration_id: 'diploma', proofs });
 */
export interface CredentialProofs<Key = WalletKey> {
  proofs: { jwt: string[] } | { attestation: [string] };
  keys: Key[];
  /** The KA inside the proof. Absent if the issuer wants none. */
  keyAttestation: string | undefined;
}
