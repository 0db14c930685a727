/** Why a WIA was refused. `docs/issuers.md` explains each code. */
export type VerificationCode =
  | `${'WIA' | 'POP' | 'STATUS_LIST'}_${'MALFORMED' | 'SIGNATURE_INVALID' | 'EXPIRED' | 'NOT_YET_VALID'}`
  | `${'WIA' | 'STATUS_LIST'}_UNTRUSTED`
  | 'CLIENT_ID_MISMATCH'
  | `${'WIA' | 'POP'}_AUDIENCE_MISMATCH`
  | 'POP_CHALLENGE_MISMATCH'
  | 'POP_REPLAYED'
  | 'REPLAY_STORE_UNAVAILABLE'
  | 'STATUS_MISSING'
  | 'STATUS_EXPIRED'
  | 'STATUS_LIST_UNAVAILABLE'
  | 'STATUS_LIST_URI_MISMATCH'
  | 'STATUS_INDEX_OUT_OF_RANGE'
  | 'STATUS_REVOKED'
  | 'STATUS_SUSPENDED'
  | 'STATUS_UNKNOWN';

type OAuthError = 'invalid_client' | 'use_attestation_challenge' | 'use_fresh_attestation' | 'temporarily_unavailable';

const OAUTH_ERRORS: Partial<Record<VerificationCode, OAuthError>> = {
  WIA_EXPIRED: 'use_fresh_attestation',
  POP_CHALLENGE_MISMATCH: 'use_attestation_challenge',
  REPLAY_STORE_UNAVAILABLE: 'temporarily_unavailable',
  STATUS_LIST_UNAVAILABLE: 'temporarily_unavailable',
};

/** A refusal. Decide by `code`, which is stable; `message` is for people. */
export class VerificationError extends Error {
  override readonly name = 'VerificationError';
  readonly code: VerificationCode;
  /** The OAuth `error` to answer the wallet with. */
  readonly oauthError: OAuthError;

  constructor(code: VerificationCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.oauthError = OAUTH_ERRORS[code] ?? 'invalid_client';
  }
}
