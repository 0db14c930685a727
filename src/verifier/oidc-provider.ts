// Hooks for oidc-provider 9, which on its own checks neither a certificate chain nor a status.
import { isX5c, parseX5c, X5C_LIMITS } from '../protocol/x5c.js';
import { errorAnswer } from './answers.js';
import { member } from './jwt.js';
import type { StatusRule } from './options.js';
import type { AttestedKey, ClientStatus, CredentialRequest, VerifiedKeys, Verifier } from './types.js';

/** The parts of its Koa context that the hooks use. */
interface Context {
  state: object;
  get(header: string): string;
  set(headers: Record<string, string>): void;
}

/** The parts that the hooks use of what `issueCredential` is given. */
interface Issuance {
  proofs?: unknown;
  credentialConfiguration: { proof_types_supported?: CredentialRequest['proofTypesSupported'] };
  accessToken: { extra?: unknown };
}

/**
 * What `oidcProviderHooks` gives. Each group of hooks is safe only as a whole, so spread it and replace no part.
 *
 * @example
 * const openid4vci = { ...settings, ...hooks.openid4vci((ctx, details, { keys }) => issueFor(keys)) };
 */
export interface OidcProviderHooks<Rule extends StatusRule = 'required'> {
  /** For `features.attestClientAuth`. The result of `verify` is then in `ctx.state.wallet`. */
  attestClientAuth: {
    getAttestationSignaturePublicKey(ctx: unknown, header: object): AttestedKey;
    assertAttestationJwtAndPop(ctx: Context): Promise<void>;
  };
  /** Keeps the wallet's `clientStatus` in the access token's `extra`, for the credential endpoint. */
  extraTokenClaims(ctx: { state: object } | undefined): { clientStatus: ClientStatus } | undefined;
  /** For `features.openid4vci`. Your `issueCredential` gets the result of `verifyProofs` as a third argument. */
  openid4vci<Ctx extends Context, Details extends Issuance, Result>(
    issueCredential: (ctx: Ctx, details: Details, verified: VerifiedKeys<Rule>) => Result | Promise<Result>,
  ): {
    getKeyAttestationSignaturePublicKey(ctx: unknown, iss: unknown, header: object): AttestedKey;
    issueCredential(ctx: Ctx, details: Details): Promise<Result>;
  };
}

/**
 * Puts the verifier into oidc-provider. A refusal becomes its OAuth error, and the `cause` of the error in its events.
 *
 * @example
 * const hooks = oidcProviderHooks(verifier);
 * new Provider(issuer, {
 *   clientAuthMethods: ['attest_jwt_client_auth'],
 *   features: { attestClientAuth: { enabled: true, challengeSecret, ...hooks.attestClientAuth } },
 * });
 */
export function oidcProviderHooks<Rule extends StatusRule>(verifier: Verifier<Rule>): OidcProviderHooks<Rule> {
  return {
    attestClientAuth: {
      getAttestationSignaturePublicKey: (_ctx, header) => claimedKey(header),
      // It has held the WIA's sub against the client, and checks its own challenge next.
      async assertAttestationJwtAndPop(ctx) {
        const sent = { wia: ctx.get('oauth-client-attestation'), pop: ctx.get('oauth-client-attestation-pop') };
        Object.assign(ctx.state, { wallet: await verifier.verify(sent).catch((error) => refuse(ctx, error)) });
      },
    },
    extraTokenClaims(ctx) {
      const clientStatus = member(member(ctx?.state, 'wallet'), 'clientStatus') as ClientStatus | undefined;
      return clientStatus && { clientStatus };
    },
    openid4vci: (issueCredential) => ({
      getKeyAttestationSignaturePublicKey: (_ctx, _iss, header) => claimedKey(header),
      async issueCredential(ctx, details) {
        const jwt = member(details.proofs, 'jwt');
        const request: CredentialRequest = {
          // It has replaced the list of one KA by an object.
          proofs: jwt ? { jwt } : { attestation: [member(member(details.proofs, 'attestation'), 'jwt')] },
          // It gave out the nonces, and calls this hook only once those of the proof and the KA hold.
          nonce: () => true,
          proofTypesSupported: details.credentialConfiguration.proof_types_supported,
          clientStatus: member(details.accessToken.extra, 'clientStatus') as ClientStatus | undefined,
        };
        return issueCredential(ctx, details, await verifier.verifyProofs(request).catch((error) => refuse(ctx, error)));
      },
    }),
  };
}

/** Not yet trusted: oidc-provider turns whatever fails here into one error, so the other hook checks the chain. */
function claimedKey(header: object): AttestedKey {
  const x5c = member(header, 'x5c');
  if (!isX5c(x5c)) throw new Error(`the attestation needs ${X5C_LIMITS}`);
  // A JWK, so that the package's types need none of Node's.
  return parseX5c(x5c).key.export({ format: 'jwk' }) as AttestedKey;
}

/** In the shape of its own errors, whose classes this package cannot import. */
function refuse(ctx: Context, cause: unknown): never {
  const { status, headers, body } = errorAnswer(cause);
  ctx.set(headers);
  const error = new Error(body.error, { cause });
  throw Object.assign(error, body, {
    status,
    statusCode: status,
    expose: true,
    error_detail: (cause as Error).message,
  });
}
