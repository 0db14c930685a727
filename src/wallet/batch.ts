// What a refill asks for. An app's options are fixed when it ships, so they give way to the backend's limits.
import { hasCode, WalletError } from './error.js';
import type { WalletOptions } from './types.js';

export interface Wish {
  batchSize: number;
  /** Exactly this many, instead of `batchSize`. */
  count?: number;
  /** What an issuer needs. */
  statusPeriod?: number;
}

export interface Batch {
  count: number;
  /** 0 asks for none. */
  statusPeriod: number;
  attestsKeys: boolean;
}

export function batchFor(wish: Wish, options: WalletOptions): Batch {
  return {
    count: wish.count ?? wish.batchSize,
    statusPeriod: Math.max(wish.statusPeriod ?? 0, options.statusPeriod ?? 0),
    attestsKeys: options.attestWiaKeys ?? false,
  };
}

/** The batch that `error` leaves open, if any. It always asks for less, or proves more. */
export function batchAfter(error: unknown, batch: Batch, wish: Wish, options: WalletOptions): Batch | undefined {
  if (!(error instanceof WalletError)) return undefined;
  if (hasCode(error, 'KEY_ATTESTATION_FAILURE') && !batch.attestsKeys) {
    const mayAttest = options.attestWiaKeys === undefined && 'generateAttestedKey' in options.device;
    return mayAttest ? { ...batch, attestsKeys: true } : undefined;
  }
  // The backend states its limits only in its descriptions. NaN, where one names none, fails each comparison.
  const stated = (pattern: RegExp): number => Number(pattern.exec(error.message)?.[1]);
  const count = stated(/more than (\d+) signatures/) - 1 || stated(/at most (\d+) WIAs an hour/);
  if (wish.count === undefined && count >= 1 && count < batch.count) return { ...batch, count };
  const statusPeriod = stated(/preferred_client_status_period must be at most (\d+)/);
  if (statusPeriod >= (wish.statusPeriod ?? 0) && statusPeriod < batch.statusPeriod) return { ...batch, statusPeriod };
  return undefined;
}
