import type { Code } from '../protocol/codes.js';

/** The backend's codes and the SDK's own. `docs/app-developers.md` explains them. */
export type WalletCode =
  | Code
  | 'NETWORK_FAILURE'
  | 'UNEXPECTED_ANSWER'
  | 'NOT_REGISTERED'
  | 'ALREADY_REGISTERED'
  | 'AUTH_KEY_LOST'
  | 'DEVICE_NOT_REGISTERED'
  | 'WIA_NOT_HELD'
  | 'STATE_UNREADABLE';

interface Details {
  cause?: unknown;
  status?: number | undefined;
  retryAfter?: number | undefined;
  traceId?: string | undefined;
}

/** A failure that the SDK could not retry away. Errors of your key store, storage and platform pass through as they are. */
export class WalletError extends Error {
  override readonly name = 'WalletError';
  readonly code: WalletCode;
  /** The HTTP status, if the backend answered. */
  readonly status: number | undefined;
  /** How many seconds the backend asked to wait. */
  readonly retryAfter: number | undefined;
  /** Finds the request in the backend's log. */
  readonly traceId: string | undefined;

  constructor(code: WalletCode, message: string, details: Details = {}) {
    super(message, { cause: details.cause });
    this.code = code;
    this.status = details.status;
    this.retryAfter = details.retryAfter;
    this.traceId = details.traceId;
  }
}

export function hasCode(error: unknown, ...codes: WalletCode[]): boolean {
  return error instanceof WalletError && codes.includes(error.code);
}
