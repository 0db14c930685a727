// Hands each WIA to one issuer, and proves possession of it.
import { TYP } from '../protocol/claims.js';
import type { WalletKey } from './credential-types.js';
import { claimsOf, isSameKey, keyOf } from './encoding.js';
import { isKeyInvalid, WalletError } from './error.js';
import { refill, renew } from './issuance.js';
import type { Operation } from './operation.js';
import { compactJws } from './signing.js';
import type { StoredWia } from './state.js';
import type { AttestationHeaders, HeadersRequest, HeldWia, WiaRequest } from './types.js';
import { isWithin } from './validity.js';
import { fetchChallenge } from './wb.js';

const POP_LIFETIME = 300;
/** A kept key gets a new WIA when its last one would hardly outlast the request. */
const RENEW_KEPT_BEFORE = 60;
const MAX_KEPT = 1000;

type Use<T> = (wia: string, key: WalletKey) => Promise<T>;

function isGoodAt(stored: StoredWia, time: number): boolean {
  return isWithin(stored, time, stored.issuer ? stored.exp : stored.usableUntil);
}

export function inStock(op: Operation): StoredWia[] {
  return op.state.wias.filter((stored) => stored.issuer === undefined && isGoodAt(stored, op.now()));
}

/** Any WIA that a kept key has had names it, so the app need not follow the renewals. */
function isNamedBy(wia: string): (stored: StoredWia) => boolean {
  const key = keyOf(String(wia));
  return (stored) => stored.wia === wia || (stored.isKept === true && isSameKey(key, keyOf(stored.wia)));
}

/** Before a WIA is passed over as expired, the backend is asked, since the phone's clock may have jumped ahead. */
function needsBackendTime(op: Operation, wia: string | undefined): boolean {
  const wanted = op.state.wias.filter(wia === undefined ? (stored) => !stored.issuer : isNamedBy(wia));
  return op.isClockInDoubt() || (wanted.length > 0 && !wanted.some((stored) => isGoodAt(stored, op.now())));
}

export function headersFor(op: Operation, request: HeadersRequest, batchSize: number): Promise<AttestationHeaders> {
  return handOut(op, request, batchSize, async (wia, key) => {
    const [jti, iat] = [await op.randomUuid(), op.now()];
    // iss and exp are gone from newer drafts, but issuers on older ones require them.
    const claims = { iss: claimsOf(wia).sub, aud: request.issuer, jti, iat, exp: iat + POP_LIFETIME };
    const pop = await compactJws(
      key.sign,
      { typ: TYP.wiaPop },
      { ...claims, challenge: request.challenge ?? undefined },
    );
    return { 'OAuth-Client-Attestation': wia, 'OAuth-Client-Attestation-PoP': pop };
  });
}

export function takeWia(op: Operation, request: WiaRequest, batchSize: number): Promise<HeldWia> {
  // The WIAs that the first release stocked have no `kid`, without which a framework may not find their key.
  const hasKid = (stored: StoredWia): boolean => keyOf(stored.wia)?.kid !== undefined;
  return handOut(
    op,
    request,
    batchSize,
    async (wia, key) => ({ wia, clientId: String(claimsOf(wia).sub), key }),
    hasKid,
  );
}

async function handOut<T>(
  op: Operation,
  request: WiaRequest,
  batchSize: number,
  use: Use<T>,
  isWanted: (stored: StoredWia) => boolean = () => true,
): Promise<T> {
  const { issuer, wia, statusPeriod = 0 } = request;
  if (typeof issuer !== 'string' || issuer === '') throw new TypeError("issuer must be the issuer's identifier");
  if (!Number.isInteger(statusPeriod) || statusPeriod < 0) throw new TypeError('statusPeriod must be whole seconds');
  await op.account();
  // Only when in doubt: a call before each use would tell the provider when its wallets are used.
  if (needsBackendTime(op, wia)) await fetchChallenge(op).catch(() => undefined);

  /** Nothing, if the key is gone. */
  async function tryWith(stored: StoredWia, prepare?: () => Promise<void>): Promise<{ result: T } | undefined> {
    const jwk = await op.findKey(stored.alias);
    try {
      if (jwk) {
        await prepare?.();
        const result = await use(stored.wia, op.walletKey(stored.alias, jwk));
        stored.issuer = issuer;
        return { result };
      }
    } catch (error) {
      // A renewal uses other keys too, and their loss says nothing of this one.
      if (!isKeyInvalid(error) || (prepare && (await op.canSign(stored.alias)))) throw error;
    }
    op.state.wias = op.state.wias.filter((each) => each !== stored);
    return undefined;
  }

  if (wia !== undefined) {
    const stored = findHeld(op, wia, issuer);
    if (request.fresh && !stored.isKept)
      throw new TypeError('fresh needs a WIA whose key was kept; call keepKey first');
    const isDue =
      !isWithin(stored, op.now(), stored.exp - RENEW_KEPT_BEFORE) || stored.statusExp < op.now() + statusPeriod;
    const renews = stored.isKept && (request.fresh || isDue);
    const used = await tryWith(stored, renews ? () => renew(op, stored, statusPeriod) : undefined);
    if (!used) throw new WalletError('WIA_NOT_HELD', 'the key of this WIA is gone');
    return used.result;
  }

  for (const stored of bestFirst(op, statusPeriod).filter(isWanted)) {
    const used = await tryWith(stored);
    if (used) return used.result;
  }
  const before = new Set(op.state.wias);
  await refill(op, { batchSize, statusPeriod });
  const fresh = bestFirst(op, statusPeriod).find((each) => !before.has(each));
  if (!fresh) throw new WalletError('UNEXPECTED_ANSWER', 'the new WIAs or their status end too soon; check the clock');
  const result = await use(fresh.wia, op.walletKey(fresh.alias, await op.publicKey(fresh.alias)));
  fresh.issuer = issuer;
  return result;
}

/** EUDI TS3 has a wallet send the WIA whose status is kept for the shortest time that is long enough. */
function bestFirst(op: Operation, statusPeriod: number): StoredWia[] {
  return inStock(op)
    .filter((stored) => stored.statusExp >= op.now() + statusPeriod)
    .sort((a, b) => a.statusExp - b.statusExp);
}

/** Shown to a second issuer, a WIA or its key would let the two link the person. */
function findHeld(op: Operation, wia: string, issuer: string): StoredWia {
  const stored = op.state.wias.find(isNamedBy(wia));
  if (stored?.issuer !== issuer || !(stored.isKept || isGoodAt(stored, op.now()))) {
    throw new WalletError('WIA_NOT_HELD', 'this WIA has expired, was released, or is not for this issuer');
  }
  return stored;
}

export function keepKey(op: Operation, wia: string): void {
  const stored = op.state.wias.find(isNamedBy(wia));
  if (!stored?.issuer) throw new WalletError('WIA_NOT_HELD', 'this WIA has expired, was released, or was never used');
  if (!stored.isKept && op.state.wias.filter((each) => each.isKept).length >= MAX_KEPT) {
    throw new RangeError(`a wallet keeps at most ${MAX_KEPT} keys; release those of refresh tokens that have ended`);
  }
  stored.isKept = true;
}

export function forget(op: Operation, wia: string): void {
  const isNamed = isNamedBy(wia);
  op.state.wias = op.state.wias.filter((stored) => !isNamed(stored));
}
