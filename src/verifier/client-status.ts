// A WIA's entry in a status list: where it is, and what its value means.
import { isObject } from '../protocol/claims.js';
import { VerificationError } from './error.js';
import { isFiniteNumber } from './jwt.js';
import type { ClientStatus } from './types.js';
import type { Wia } from './wia.js';

const MAX_URI_LENGTH = 2048;

/** EUDI TS3's `client_status`, then OpenID4VCI's `status`. A WIA that has both must pass both. */
export function statusEntries({ claims, exp, anchor }: Wia): [ClientStatus, ...ClientStatus[]] {
  const entry = (status: unknown, keptUntil: unknown): ClientStatus => {
    const reference = member(status, 'status_list');
    const [uri, idx] = [member(reference, 'uri'), member(reference, 'idx')];
    return parseClientStatus({ uri, idx, exp: keptUntil ?? exp, trustAnchor: anchor.id });
  };
  const { client_status, status } = claims;
  if (client_status === undefined) return [entry(status, exp)];
  const first = entry(member(client_status, 'status'), member(client_status, 'exp'));
  return status === undefined ? [first] : [first, entry(status, exp)];
}

function member(value: unknown, name: string): unknown {
  return isObject(value) ? value[name] : undefined;
}

/** Also guards what comes back from the issuer's database. */
export function parseClientStatus(value: unknown): ClientStatus {
  const { uri, idx, exp, trustAnchor } = isObject(value) ? value : ({} as Record<string, unknown>);
  if (!isHttpUrl(uri)) throw missing('an http or https uri');
  if (!isIndex(idx)) throw missing('a whole number from 0 as idx');
  if (!isFiniteNumber(exp)) throw missing('a number as exp');
  if (typeof trustAnchor !== 'string') throw missing('the trustAnchor that verify() gave it');
  return { uri, idx, exp, trustAnchor };
}

function missing(what: string): VerificationError {
  return new VerificationError('STATUS_MISSING', `there is no status list entry with ${what}`);
}

function isHttpUrl(uri: unknown): uri is string {
  return typeof uri === 'string' && uri.length <= MAX_URI_LENGTH && /^https?:\/\//.test(uri) && URL.canParse(uri);
}

function isIndex(idx: unknown): idx is number {
  return Number.isSafeInteger(idx) && (idx as number) >= 0;
}

export function checkStatusValue(value: number): void {
  if (value === 0) return;
  if (value === 1) throw new VerificationError('STATUS_REVOKED', 'the wallet is revoked or deleted');
  if (value === 2) throw new VerificationError('STATUS_SUSPENDED', 'the wallet is suspended');
  throw new VerificationError('STATUS_UNKNOWN', `the wallet has the status ${value}, which is not "valid"`);
}
