import type { Code } from '../protocol/codes.js';

/** The backend's codes and the SDK's own. `docs/wallet-sdk.md` explains them. */
export type WalletCode =
  | Code
  | 'NETWORK_FAILURE'
  | 'UNEXPECTED_ANSWER'
  | 'NOT_REGISTERED'
  | 'ALREADY_REGISTERED'
  | 'AUTH_KEY_LOST'
  | 'DEVICE_NOT_REGISTERED'
  | 'WIA_NOT_HELD'
  | 'WIA_NOT_RENEWABLE'
  | 'NO_SUITABLE_KEY_STORE'
  | 'ISSUER_UNSUPPORTED'
  | 'KEY_ALREADY_ATTESTED'
  | 'STATE_UNREADABLE';

/** Who or what revoked a wallet. A newer backend may name others. */
export type RevocationCause = 'owner' | 'operator' | 'pid_provider' | 'device_vulnerable' | 'provider_closed';

interface Details {
  cause?: unknown;
  status?: number | undefined;
  retryAfter?: number | undefined;
  traceId?: string | undefined;
  revocationCause?: RevocationCause | undefined;
}

/**
 * A failure that the SDK could not retry away. Errors of your key store, storage and platform pass through as they are.
 *
 * @example
 * if (error instanceof WalletError && error.code === 'ACCOUNT_REVOKED') explain(error.revocationCause);
 */
export class WalletError extends Error {
  override readonly name = 'WalletError';
  readonly code: WalletCode;
  /** The HTTP status, if the backend answered. */
  readonly status: number | undefined;
  /** How many seconds the backend asked to wait. */
  readonly retryAfter: number | undefined;
  /** Finds the request in the backend's log. */
  readonly traceId: string | undefined;
  /** With `ACCOUNT_REVOKED`, if the backend named it. */
  readonly revocationCause: RevocationCause | undefined;

  constructor(code: WalletCode, message: string, details: Details = {}) {
    super(message, { cause: details.cause });
    this.code = code;
    this.status = details.status;
    this.retryAfter = details.retryAfter;
    this.traceId = details.traceId;
    this.revocationCause = details.revocationCause;
  }
}

/** How a key store or platform says that a key is gone for good. */
export function keyInvalid(message: string, cause?: unknown): Error {
  return Object.assign(new Error(message), { code: 'KEY_INVALID', cause });
}

export function isKeyInvalid(error: unknown): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === 'KEY_INVALID';
}

export function hasCode(error: unknown, ...codes: WalletCode[]): boolean {
  return error instanceof WalletError && codes.includes(error.code);
}
