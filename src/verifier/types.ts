// What the verifier's calls take and give. Times are seconds since 1970.
import type { VerificationCode } from './error.js';
import type { StatusRule } from './options.js';

/** The value that you gave out, or a function that answers `true` for one of yours. */
export type Expected = string | ((sent: string) => boolean | Promise<boolean>);

/**
 * What a wallet sent, and what you expect of it. Values may be passed as your framework gives them.
 *
 * @example
 * const presentation: Presentation = {
 *   wia: request.headers['oauth-client-attestation'],
 *   pop: request.headers['oauth-client-attestation-pop'],
 *   clientId: request.body.client_id,
 * };
 */
export interface Presentation {
  /** The `OAuth-Client-Attestation` header. */
  wia: string | readonly string[] | null | undefined;
  /** The `OAuth-Client-Attestation-PoP` header. */
  pop: string | readonly string[] | null | undefined;
  /** The request's `client_id`, if it has one. It must equal the WIA's `sub`. */
  clientId?: string | null | undefined;
  /** The challenge you gave out, or a function that recognises yours. Without it, none is required. */
  challenge?: Expected | undefined;
}

/**
 * The status entry of a WIA or a key attestation, as plain JSON. Keep it whole with what you issue.
 *
 * @example
 * await db.query('INSERT INTO credentials (id, status) VALUES ($1, $2)', [id, JSON.stringify(clientStatus)]);
 */
export interface ClientStatus {
  uri: string;
  idx: number;
  /** Until when the provider keeps the entry: the `exp` of `client_status` or `key_storage_status`, or the token's. */
  exp: number;
  /** The SHA-256 of the public key of the token's trust anchor, in base64url. */
  trustAnchor: string;
  /** The provider's name, if it came from `providers` or a trusted list. It outlasts a change of anchors. */
  provider?: string;
  /** Like `trustAnchor`, when the token's chain led to several of `trustAnchors`. */
  otherAnchors?: string[];
}

type StatusUnder<Rule extends StatusRule> = Rule extends 'optional' ? ClientStatus | undefined : ClientStatus;

/**
 * A wallet that has proved itself.
 *
 * @example
 * const { clientId, keyThumbprint, clientStatus } = await verifier.verify(presentation);
 */
export interface VerifiedWia<Rule extends StatusRule = 'required'> {
  /** The WIA's `sub`. It names the wallet product, not one wallet. */
  clientId: string;
  /** The RFC 7638 thumbprint of `cnf.jwk`, to bind codes and refresh tokens to. */
  keyThumbprint: string;
  clientStatus: StatusUnder<Rule>;
  /** The provider's name, if it came from `providers` or a trusted list. */
  provider?: string;
  /** All of the WIA's claims, for rules of your own. */
  claims: Record<string, unknown>;
}

/** One member of `proof_types_supported` in a credential issuer's metadata. */
export interface ProofTypeMetadata {
  proof_signing_alg_values_supported?: readonly string[];
  key_attestations_required?: { key_storage?: readonly string[]; user_authentication?: readonly string[] };
}

/**
 * What a wallet sent to the credential endpoint, and what you expect of it.
 *
 * @example
 * const request: CredentialRequest = {
 *   proofs: body.proofs,
 *   nonce: (sent) => nonces.delete(sent),
 *   proofTypesSupported: configuration.proof_types_supported,
 *   clientStatus: accessToken.clientStatus,
 * };
 */
export interface CredentialRequest {
  /** The request's `proofs`: `{ jwt: [proof] }` with a key attestation in its header, or `{ attestation: [ka] }`. */
  proofs: unknown;
  /** Your `c_nonce`, or a function that recognises yours. It is called once for a nonce, so it may use it up. */
  nonce: Expected;
  /** From your metadata: the proof types, algorithms and levels that this credential takes. Default: any. */
  proofTypesSupported?: { jwt?: ProofTypeMetadata; attestation?: ProofTypeMetadata } | undefined;
  /** What `verify` gave for this wallet. Its provider must be the key attestation's, and it is checked again. */
  clientStatus?: ClientStatus | undefined;
  /** The client that the access token was issued to. A key proof's `iss`, if it has one, must equal it. */
  clientId?: string | undefined;
  /** Your credential issuer identifier, which a key proof must name as its `aud`. Default: `audience`. */
  credentialIssuer?: string | undefined;
}

/** A public JWK with no other members. */
export type AttestedKey = { kty: 'EC'; crv: string; x: string; y: string };

/**
 * Keys that a wallet provider vouches for.
 *
 * @example
 * const { keys, keyStatus } = await verifier.verifyProofs({ proofs, nonce });
 * const credentials = keys.slice(0, batchSize).map((jwk) => issue({ cnf: { jwk } }));
 */
export interface VerifiedKeys<Rule extends StatusRule = 'required'> {
  /** In the wallet's order. Bind one credential to each. */
  keys: AttestedKey[];
  /** The key attestation's status, to keep beside the WIA's. */
  keyStatus: StatusUnder<Rule>;
  /** The provider's name, if it came from `providers` or a trusted list. */
  provider?: string;
  /** All of the key attestation's claims, such as `key_storage` and `certification`. */
  claims: Record<string, unknown>;
}

/**
 * What `checkStatuses` found for one item. `unknown` means that it could not tell, and says nothing about the wallet.
 *
 * @example
 * if (result.verdict === 'revoked') await revokeCredential(result.item.id);
 * if (result.verdict === 'unknown') log.warn(result.code, result.error?.message);
 */
export interface StatusResult<Item> {
  item: Item;
  verdict: 'valid' | 'revoked' | 'suspended' | 'unknown';
  /** What `checkStatus` would have rejected with. Absent for `valid`. */
  code?: VerificationCode;
  /** Why the status or its list could not be read. Items of one list share it. */
  error?: Error;
}

/**
 * Made by `createVerifier`. A refusal rejects with a `VerificationError`.
 *
 * @example
 * const { clientStatus } = await verifier.verify({ wia, pop }); // at the token endpoint
 * const { keys, keyStatus } = await verifier.verifyProofs({ proofs, nonce, clientStatus }); // at the credential endpoint
 * await verifier.checkStatus(keyStatus); // later
 */
export interface Verifier<Rule extends StatusRule = 'required'> {
  /** Checks a WIA, its proof and its status, and uses the proof up. */
  verify(presentation: Presentation): Promise<VerifiedWia<Rule>>;
  /** Checks the `proofs` of a credential request, the key attestation in them, and its status. */
  verifyProofs(request: CredentialRequest): Promise<VerifiedKeys<Rule>>;
  /** Resolves if a stored `clientStatus` or `keyStatus` is still valid. */
  checkStatus(status: ClientStatus): Promise<void>;
  /**
   * Checks any number of stored statuses, in any order, and yields a result for each in that order. It fetches each
   * list once and keeps no item. `statusOf` finds the status in an item, such as a row; by default the item is one.
   *
   * @example
   * for await (const { item, verdict } of verifier.checkStatuses(rows, (row) => row.status)) {
   *   if (verdict === 'revoked') await revokeCredential(item.id);
   * }
   */
  checkStatuses<Item = ClientStatus>(
    items: Iterable<Item> | AsyncIterable<Item>,
    statusOf?: (item: Item) => ClientStatus,
  ): AsyncGenerator<StatusResult<Item>, void, undefined>;
}
