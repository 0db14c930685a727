// Hands each WIA to one issuer, and proves possession of it.
import { TYP } from '../protocol/claims.js';
import { claimsOf } from './encoding.js';
import { WalletError } from './error.js';
import { refill } from './issuance.js';
import type { Operation } from './operation.js';
import { compactJws } from './signing.js';
import type { StoredWia } from './state.js';
import type { AttestationHeaders, HeadersRequest } from './types.js';
import { fetchChallenge } from './wb.js';

const POP_LIFETIME = 300;
/** How far the clocks of the backend's replicas may be apart before a WIA looks as if it came from the future. */
const REPLICA_SKEW = 600;
const LONGEST_LIFE = 24 * 3600;

/** A time before its arrival shows that the backend's clock was ahead then, or is behind now. */
function isGoodAt(stored: StoredWia, time: number): boolean {
  const start = (stored.received?.at ?? stored.exp - LONGEST_LIFE) - REPLICA_SKEW;
  return time >= start && time < (stored.issuer ? stored.exp : stored.usableUntil);
}

export function inStock(op: Operation): StoredWia[] {
  return op.state.wias.filter((stored) => stored.issuer === undefined && isGoodAt(stored, op.now()));
}

/** Either clock can jump, and a key cannot be brought back. So a WIA goes only when both say that it is over. */
export function dropExpired(op: Operation): void {
  const { offset, measuredAt } = op.state.clock;
  const lastHeard = measuredAt + offset;
  op.state.wias = op.state.wias.filter(
    (stored) => isGoodAt(stored, lastHeard) || isGoodAt(stored, op.phoneTime() + (stored.received?.offset ?? offset)),
  );
}

/** Before a WIA is passed over as expired, the backend is asked, since the phone's clock may have jumped ahead. */
function needsBackendTime(op: Operation, wia: string | undefined): boolean {
  const wanted = op.state.wias.filter((stored) => (wia === undefined ? !stored.issuer : stored.wia === wia));
  return op.isClockInDoubt() || (wanted.length > 0 && !wanted.some((stored) => isGoodAt(stored, op.now())));
}

export async function headersFor(
  op: Operation,
  request: HeadersRequest,
  batchSize: number,
): Promise<AttestationHeaders> {
  const { issuer, challenge, wia, statusPeriod = 0 } = request;
  if (typeof issuer !== 'string' || issuer === '') throw new TypeError("issuer must be the issuer's identifier");
  if (!Number.isInteger(statusPeriod) || statusPeriod < 0) throw new TypeError('statusPeriod must be whole seconds');
  await op.account();
  // Only when in doubt: a call before each use would tell the provider when its wallets are used.
  if (needsBackendTime(op, wia)) await fetchChallenge(op).catch(() => undefined);

  const stored = wia === undefined ? await takeUnused(op, batchSize, statusPeriod) : findHeld(op, wia, issuer);
  const iat = op.now();
  // iss and exp are gone from newer drafts, but issuers on older ones require them.
  const claims = { iss: claimsOf(stored.wia).sub, aud: issuer, jti: crypto.randomUUID(), iat, exp: iat + POP_LIFETIME };
  const pop = await compactJws(op.keyStore, stored.alias, TYP.wiaPop, { ...claims, challenge: challenge ?? undefined });
  stored.issuer = issuer;
  return { 'OAuth-Client-Attestation': stored.wia, 'OAuth-Client-Attestation-PoP': pop };
}

/** EUDI TS3 has a wallet send the WIA whose status is kept for the shortest time that is long enough. */
function bestFirst(op: Operation, statusPeriod: number): StoredWia[] {
  return inStock(op)
    .filter((stored) => stored.statusExp >= op.now() + statusPeriod)
    .sort((a, b) => a.statusExp - b.statusExp);
}

async function takeUnused(op: Operation, batchSize: number, statusPeriod: number): Promise<StoredWia> {
  for (const stored of bestFirst(op, statusPeriod)) {
    if (await op.hasKey(stored.alias)) return stored;
    forget(op, stored.wia);
  }
  await refill(op, { batchSize, statusPeriod });
  const [fresh] = bestFirst(op, statusPeriod);
  if (!fresh) throw new WalletError('UNEXPECTED_ANSWER', 'the new WIAs or their status end too soon; check the clock');
  return fresh;
}

/** Shown to a second issuer, a WIA would let the two link the person. */
function findHeld(op: Operation, wia: string, issuer: string): StoredWia {
  const stored = op.state.wias.find((each) => each.wia === wia && each.issuer === issuer && isGoodAt(each, op.now()));
  if (!stored) throw new WalletError('WIA_NOT_HELD', 'this WIA has expired, was released, or is not for this issuer');
  return stored;
}

export function forget(op: Operation, wia: string): void {
  op.state.wias = op.state.wias.filter((stored) => stored.wia !== wia);
}
