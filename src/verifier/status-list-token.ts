// Fetches a status list and checks its token.
import { fetchBounded } from '../protocol/bounded-fetch.js';
import { TYP } from '../protocol/claims.js';
import type { Signed } from './chain.js';
import { VerificationError } from './error.js';
import {
  checkTimes,
  MAX_STATUS_LIST_TOKEN_BYTES,
  malformed,
  optionalTimeClaim,
  parseJwt,
  type Timing,
  timeClaim,
} from './jwt.js';
import { decodeStatusList, type StatusList } from './status-list.js';

const TIMEOUT_MS = 5000;
const MAX_REDIRECTS = 3;
const DEFAULT_TTL = 60;

export interface ListRules {
  maxAge: number;
  clock: Timing;
  fetch: typeof fetch | undefined;
}

export interface FetchedList {
  list: StatusList;
  askedAt: number;
  freshUntil: number;
}

export async function fetchStatusList(
  uri: string,
  checkSigner: (jwt: Signed) => Promise<void>,
  rules: ListRules,
): Promise<FetchedList> {
  const askedAt = rules.clock.now();
  const jwt = parseJwt('STATUS_LIST', await download(uri, rules));
  await checkSigner(jwt);
  if (jwt.claims.sub !== uri) {
    throw new VerificationError('STATUS_LIST_URI_MISMATCH', `the status list at ${uri} has another sub`);
  }
  timeClaim(jwt, 'iat');
  checkTimes(jwt, rules.clock);
  const ttl = optionalTimeClaim(jwt, 'ttl') ?? DEFAULT_TTL;
  if (ttl < 0) throw malformed('STATUS_LIST', 'has a negative ttl');
  const freshUntil = Math.min(askedAt + ttl, askedAt + rules.maxAge, optionalTimeClaim(jwt, 'exp') ?? Infinity);
  return { list: await decodeStatusList(jwt.claims.status_list), askedAt, freshUntil };
}

async function download(uri: string, { fetch }: ListRules): Promise<string> {
  const headers = { accept: `application/${TYP.statusList}` };
  try {
    const body = await fetchBounded(uri, {
      maxBytes: MAX_STATUS_LIST_TOKEN_BYTES,
      timeoutMs: TIMEOUT_MS,
      maxRedirects: MAX_REDIRECTS,
      headers,
      fetch,
    });
    return new TextDecoder().decode(body).trim();
  } catch (cause) {
    throw new VerificationError('STATUS_LIST_UNAVAILABLE', `the status list at ${uri} could not be fetched`, { cause });
  }
}
