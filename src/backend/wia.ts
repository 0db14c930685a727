// Step 015: what a WIA says. Apart from its key and index, it is alike for all wallets in the same period.
import type { Settings } from '../config/settings.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { DAY, roundDown, roundUp } from '../protocol/time.js';

export interface WiaTimes {
  iat: number;
  exp: number;
  /** `client_status.exp`. */
  statusExp: number;
}

interface Bounds {
  now: number;
  tokenIat: number;
  certificateNotAfter: number;
  preferredStatusPeriod?: number;
}

export function wiaTimes(
  { wia, status }: Settings,
  { now, tokenIat, certificateNotAfter, preferredStatusPeriod = 0 }: Bounds,
): WiaTimes {
  if (preferredStatusPeriod > status.max_period) {
    throw new Refusal('BAD_REQUEST', `preferred_client_status_period must be at most ${status.max_period} seconds`);
  }
  const iat = roundDown(now, wia.time_granularity);
  // EUDI TS3 wants under 24 hours from the integrity check.
  const byToken = roundDown(Math.min(tokenIat, now) + DAY - 1, wia.time_granularity);
  const exp = Math.min(iat + wia.ttl, byToken, certificateNotAfter);
  // Just two periods, because a rare date would mark a batch.
  const period = preferredStatusPeriod > status.period ? status.max_period : status.period;
  return { iat, exp, statusExp: roundUp(exp + period, DAY) };
}

export function wiaClaims(
  { public_url, wallet }: Settings,
  times: WiaTimes,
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
