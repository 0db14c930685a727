// A token's entry in a status list: where it is, and what its value means.
import { isObject, type JsonObject } from '../protocol/claims.js';
import { VerificationError } from './error.js';
import { isFiniteNumber, member } from './jwt.js';
import type { Origin } from './trust.js';
import type { ClientStatus } from './types.js';

const MAX_URI_LENGTH = 2048;

/** EUDI TS3's claim, then OpenID4VCI's `status`. A token that has both must pass both. */
export function statusEntries(
  claims: JsonObject,
  name: 'client_status' | 'key_storage_status',
  origin: Origin,
): ClientStatus[] {
  const entry = (status: unknown, keptUntil: unknown): ClientStatus => {
    const reference = member(status, 'status_list');
    const [uri, idx] = [member(reference, 'uri'), member(reference, 'idx')];
    return parseClientStatus({ uri, idx, exp: keptUntil ?? claims.exp, ...origin });
  };
  const { [name]: kept, status } = claims;
  return [
    ...(kept === undefined ? [] : [entry(member(kept, 'status'), member(kept, 'exp'))]),
    ...(status === undefined ? [] : [entry(status, undefined)]),
  ];
}

/**
 * Also guards what comes back from the issuer's database, where a member that was absent may be `null`.
 * `isKnown` spares parsing an address that has passed before.
 */
export function parseClientStatus(value: unknown, isKnown?: (uri: string) => boolean): ClientStatus {
  const { uri, idx, exp, trustAnchor, provider, otherAnchors }: JsonObject = isObject(value) ? value : {};
  if (!isText(uri) || !(isKnown?.(uri) || isHttpUrl(uri))) throw missing('an http or https uri');
  if (!isIndex(idx)) throw missing('a whole number from 0 as idx');
  if (!isFiniteNumber(exp)) throw missing('a number as exp');
  if (!isText(trustAnchor)) throw missing('the trustAnchor that verify() gave it');
  const status: ClientStatus = { uri, idx, exp, trustAnchor };
  if (isText(provider)) status.provider = provider;
  else if (isGiven(provider)) throw missing('a text as provider');
  if (Array.isArray(otherAnchors) && otherAnchors.every(isText)) status.otherAnchors = otherAnchors;
  else if (isGiven(otherAnchors)) throw missing('a list of texts as otherAnchors');
  return status;
}

export function missing(what: string): VerificationError {
  return new VerificationError('STATUS_MISSING', `there is no status list entry with ${what}`);
}

const isText = (value: unknown): value is string => typeof value === 'string';
const isGiven = (value: unknown): boolean => value !== undefined && value !== null;

function isHttpUrl(uri: string): boolean {
  return uri.length <= MAX_URI_LENGTH && /^https?:\/\//.test(uri) && URL.canParse(uri);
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
