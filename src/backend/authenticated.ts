// A wallet that has proven itself, and the checks of its stored state. Those run under its key's lock.

import { accountNotFound, checkNotReplayed, checkNotRevoked } from '../core/admission.js';
import type { Challenge } from '../keys/challenges.js';
import { Refusal } from '../protocol/codes.js';
import type { KeyState } from '../store/key-state.js';
import type { MdvmToken } from './mdvm-trust.js';

/** A request with a fresh challenge and a valid `mdvm_token`, signed by the token's key. */
export interface Authenticated {
  thumbprint: string;
  token: MdvmToken;
  challenge: Challenge;
  now: number;
}

/** Steps 010, 012 and 014. The state is that of the token's key, so another key's account looks like none. */
export function checkAccount(state: KeyState, wbWiId: string): void {
  if (state.account && state.account.wbWiId !== wbWiId.toLowerCase()) throw accountNotFound();
  checkNotRevoked(state);
  checkNotReplayed(state);
  if (!state.account) throw accountNotFound();
}

/** A token outlives the deletion of its device. A wallet built on it would escape every later sweep. */
export function checkDeviceExists({ device }: KeyState, token: MdvmToken): void {
  if (token.isBuiltIn && device?.mdvmWiId !== token.mdvmWiId) {
    throw new Refusal(
      'MDVM_TOKEN_VERIFICATION_FAILURE',
      'the device of this mdvm_token was deleted; register it again',
    );
  }
}

export class QuotaExceeded extends Refusal {
  /** How many of the hour's WIAs must age out first. */
  readonly excess: number;

  constructor(excess: number, limit: number, retryAfter?: number) {
    const rule = `a wallet gets at most ${limit} WIAs an hour, attested keys included`;
    super('RATE_LIMITED', `${rule}, and this request is ${excess} over`, { retryAfter });
    this.excess = excess;
  }
}

export function checkQuota({ wiasInLastHour }: KeyState, count: number, limit: number): void {
  if (wiasInLastHour + count > limit) throw new QuotaExceeded(wiasInLastHour + count - limit, limit);
}
