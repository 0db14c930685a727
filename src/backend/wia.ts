// Step 015: what a WIA says. Apart from its key and index, it is alike for all wallets in the same period.
import type { Settings } from '../config/settings.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { DAY, roundDown, roundUp } from '../protocol/time.js';

export interface TokenTimes {
  iat: number;
  exp: number;
  /** Until when its status entry is kept. */
  statusExp: number;
}

interface Bounds {
  now: number;
  tokenIat: number;
  certificateNotAfter: number;
  preferredStatusPeriod?: number;
}

/**
 * EUDI TS3 wants a WIA to end under 24 hours after the integrity check. Every WIA allows for the oldest token that
 * counts, because a lifetime that followed its own token's age would tell that age.
 */
export const wiaLifetime = ({ wia, mdvm }: Settings): number => Math.min(wia.ttl, DAY - mdvm.max_token_age);

/** Just two periods, because a rare date would mark a batch. */
export const isLongPeriod = ({ status }: Settings, preferredPeriod = 0): boolean => preferredPeriod > status.period;

export function statusExpiry(settings: Settings, exp: number, preferredPeriod: number): number {
  const { period, max_period } = settings.status;
  return roundUp(exp + (isLongPeriod(settings, preferredPeriod) ? max_period : period), DAY);
}

export function wiaTimes(
  settings: Settings,
  { now, tokenIat, certificateNotAfter, preferredStatusPeriod = 0 }: Bounds,
): TokenTimes {
  const { wia, status } = settings;
  if (preferredStatusPeriod > status.max_period) {
    throw new Refusal('BAD_REQUEST', `preferred_client_status_period must be at most ${status.max_period} seconds`);
  }
  const iat = roundDown(now, wia.time_granularity);
  const exp = Math.min(iat + wiaLifetime(settings), certificateNotAfter);
  // Only a token in its very last second, at the very start of a period, would make it 24 hours exactly.
  if (exp - tokenIat >= DAY) throw new Refusal('MDVM_TOKEN_EXPIRED', 'mdvm_token is too old; renew it');
  return { iat, exp, statusExp: statusExpiry(settings, exp, preferredStatusPeriod) };
}

export function wiaClaims(
  { public_url, wallet }: Settings,
  times: TokenTimes,
  jwk: PublicJwk,
  uri: string,
  idx: number,
): object {
  return {
    iss: public_url,
    sub: wallet.client_id,
    iat: times.iat,
    exp: times.exp,
    cnf: { jwk },
    client_status: { status: { status_list: { uri, idx } }, exp: times.statusExp },
    wallet_name: wallet.name,
    wallet_version: wallet.version,
    wallet_link: wallet.link,
    wallet_solution_certification_information: wallet.certification_information,
  };
}
