/** Every error code on the wire, with its HTTP status and its meaning. */
export const CODES = {
  BAD_REQUEST: [400, 'The request, a JWS or a claim is malformed, or the batch is empty or too large.'],
  CHALLENGE_VERIFICATION_FAILURE: [400, 'Not a challenge of this service, or one from the future.'],
  CHALLENGE_EXPIRED: [400, 'The challenge is past its expiry. Fetch another.'],
  CHALLENGE_REPLAYED: [400, 'This wallet has already used the challenge for this operation. Fetch another.'],
  MALFORMED_WIA_PUB_KEY: [
    400,
    'A WIA key or credential key is no public P-256 point, repeats in the batch, or is the auth key.',
  ],
  MALFORMED_KEY: [400, 'The auth key is not a P-256 public key in base64 SPKI form.'],
  REVOCATION_CODE_MALFORMED: [400, 'The revocation code has a wrong prefix, length or checksum.'],
  SKIP_INTEGRITY_CHECKS_NOT_ALLOWED: [400, 'The request asks to skip a check, which no request can.'],
  MDVM_TOKEN_VERIFICATION_FAILURE: [401, 'The mdvm_token is not a valid token of a trusted MDVM.'],
  MDVM_TOKEN_EXPIRED: [401, 'The mdvm_token is expired or too old. Renew it.'],
  SIGNATURE_VERIFICATION_FAILURE: [401, 'A proof is missing, fails, or was made for something else.'],
  WRONG_CONTENT_DIGEST: [401, 'Content-Digest does not match the body.'],
  UNAUTHORIZED: [401, 'The admin listener needs a credential.'],
  FORBIDDEN: [403, 'The credential does not allow this, or the request came from another site.'],
  ACCOUNT_REVOKED: [403, 'The wallet is revoked, for good. The member `cause` says why, where that is known.'],
  KEY_ATTESTATION_FAILURE: [403, "A key's evidence is missing or fails, or its store is not one that is attested."],
  SECURITY_VIOLATION: [403, 'A device check without a code of its own failed.'],
  INVALID_BOOTLOADER_STATE: [403, 'The bootloader is unlocked, or the operating system is not an accepted one.'],
  OUTDATED_OS_VERSION: [403, 'The operating system is too old.'],
  OUTDATED_PATCH_LEVEL: [403, 'The security patch level is too old.'],
  OUTDATED_APP_VERSION: [403, 'The wallet app is too old.'],
  DEVICE_VULNERABLE_FIXABLE: [403, 'The device has a known vulnerability that an update can fix.'],
  DEVICE_VULNERABLE_UNFIXABLE: [403, 'The device has a known vulnerability that no update can fix.'],
  ACCOUNT_NOT_FOUND: [404, 'This key has no account with this id.'],
  REVOCATION_CODE_NOT_FOUND: [404, 'No wallet has this revocation code.'],
  NOT_FOUND: [404, 'There is no such route or resource.'],
  REQUEST_TIMEOUT: [408, 'The request did not arrive in time.'],
  KEY_ALREADY_REGISTERED: [409, 'The key already has an account, active or revoked.'],
  CONTENT_LENGTH_EXCEEDED: [413, 'The body is over 1 MiB.'],
  RATE_LIMITED: [429, 'Too many requests, WIAs or attested keys. Wait as Retry-After says.'],
  INTERNAL_SERVER_ERROR: [500, 'A fault in the server. Its log has the cause, under the trace id.'],
  NOT_IMPLEMENTED: [501, 'The request asks for something that this server does not offer.'],
  DB_UNAVAILABLE: [503, 'The database cannot be reached. Retry with a fresh challenge.'],
  HSM_UNAVAILABLE: [503, 'The server cannot sign. Retry with a fresh challenge.'],
  MDVM_UNAVAILABLE: [503, "An MDVM's keys or Google's revocation list are missing or too old. Retry later."],
  OVERLOADED: [503, 'The server has too many requests under way. Retry later.'],
} as const;

export type Code = keyof typeof CODES;

/** Why a wallet was revoked, as its app and the receivers of events hear it. */
export const REVOCATION_CAUSES = ['owner', 'operator', 'pid_provider', 'device_vulnerable', 'provider_closed'] as const;
export type RevocationCause = (typeof REVOCATION_CAUSES)[number];

export interface ErrorBody {
  code: Code;
  description: string;
  timestamp: string;
  trace_id: string;
  /** With ACCOUNT_REVOKED, where it is known. */
  cause?: RevocationCause;
}

/** A request that is not served. `message` goes to the client; `cause` goes to the log alone. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly code: Code;
  /** In seconds. */
  readonly retryAfter: number | undefined;
  readonly revokedFor: RevocationCause | undefined;

  constructor(
    code: Code,
    description: string,
    options: { cause?: unknown; retryAfter?: number; revokedFor?: RevocationCause } = {},
  ) {
    super(description, { cause: options.cause });
    this.code = code;
    this.retryAfter = options.retryAfter;
    this.revokedFor = options.revokedFor;
  }

  get status(): number {
    return CODES[this.code][0];
  }
}
