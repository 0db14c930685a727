/**
 * Why something was refused. `docs/issuers-reference.md` explains each code. `POP` is the proof that comes with a WIA, `KA` a
 * key attestation, and `PROOF` the key proof of a credential request.
 *
 * @example
 * const worthAnAlarm: VerificationCode[] = ['TRUSTED_LIST_UNAVAILABLE', 'REPLAY_STORE_UNAVAILABLE'];
 */
export type VerificationCode =
  | `${'WIA' | 'POP' | 'KA' | 'PROOF' | 'STATUS_LIST'}_${'MALFORMED' | 'SIGNATURE_INVALID' | 'EXPIRED' | 'NOT_YET_VALID'}`
  | `${'WIA' | 'KA' | 'STATUS_LIST'}_UNTRUSTED`
  | 'TRUSTED_LIST_UNAVAILABLE'
  | 'CLIENT_ID_MISMATCH'
  | `${'WIA' | 'POP' | 'KA' | 'PROOF'}_AUDIENCE_MISMATCH`
  | 'POP_CHALLENGE_MISMATCH'
  | 'POP_REPLAYED'
  | 'REPLAY_STORE_UNAVAILABLE'
  | 'PROOF_NONCE_MISMATCH'
  | 'KA_LEVEL_INSUFFICIENT'
  | 'KA_PROVIDER_MISMATCH'
  | 'STATUS_MISSING'
  | 'STATUS_EXPIRED'
  | 'STATUS_LIST_UNAVAILABLE'
  | 'STATUS_LIST_URI_MISMATCH'
  | 'STATUS_INDEX_OUT_OF_RANGE'
  | 'STATUS_REVOKED'
  | 'STATUS_SUSPENDED'
  | 'STATUS_UNKNOWN';

type OAuthError =
  | 'invalid_client'
  | 'use_attestation_challenge'
  | 'use_fresh_attestation'
  | 'invalid_proof'
  | 'invalid_nonce'
  | 'temporarily_unavailable';

const OAUTH_ERRORS: Partial<Record<VerificationCode, OAuthError>> = {
  WIA_EXPIRED: 'use_fresh_attestation',
  POP_CHALLENGE_MISMATCH: 'use_attestation_challenge',
  PROOF_NONCE_MISMATCH: 'invalid_nonce',
  REPLAY_STORE_UNAVAILABLE: 'temporarily_unavailable',
  STATUS_LIST_UNAVAILABLE: 'temporarily_unavailable',
  TRUSTED_LIST_UNAVAILABLE: 'temporarily_unavailable',
};

/**
 * A refusal. Decide by `code`, which is stable; `message` is for people.
 *
 * @example
 * if (error instanceof VerificationError) log.info({ code: error.code }, error.message);
 */
export class VerificationError extends Error {
  override readonly name = 'VerificationError';
  readonly code: VerificationCode;
  /** The OAuth `error` to answer the wallet with. */
  readonly oauthError: OAuthError;

  constructor(code: VerificationCode, message: string, options?: { cause?: unknown; oauthError?: OAuthError }) {
    super(message, options);
    this.code = code;
    this.oauthError = OAUTH_ERRORS[code] ?? options?.oauthError ?? 'invalid_client';
  }
}

export function hasCode(error: unknown, code: VerificationCode): boolean {
  return error instanceof VerificationError && error.code === code;
}
