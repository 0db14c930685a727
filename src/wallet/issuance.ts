// Gets a batch of WIAs: steps 005 to 007 and 016 of the flow.
import { isObject, type JsonObject, type PublicJwk } from '../protocol/claims.js';
import { type Batch, batchAfter, batchFor, type Wish } from './batch.js';
import { base64, claimsOf, isSameKey, keyOf, withKid } from './encoding.js';
import { hasCode, WalletError } from './error.js';
import { isAndroid, type Operation } from './operation.js';
import type { StoredWia } from './state.js';
import type { WalletOptions } from './types.js';
import { endOfUse } from './validity.js';
import { callWb, type WbRequest } from './wb.js';

/** One each for the batch's size, the quota, the status period and key attestation. */
const MAX_CONCESSIONS = 4;

interface WiaKey {
  alias: string;
  jwk: PublicJwk;
  chain: string[] | undefined;
}

export async function refill(op: Operation, wish: Wish): Promise<void> {
  const wias = await issue(op, wish, op.options, (batch, challenge, earlier) =>
    // Keys are slow to make in hardware, so a retry keeps them unless they are tied to the old challenge.
    earlier.length === 0 || batch.attestsKeys ? newKeys(op, batch, challenge) : earlier.slice(0, batch.count),
  );
  op.state.wias.push(...wias);
}

/** Gets a fresh WIA for a kept key. The backend stores no WIA key, so it treats this one as it does a new one. */
export async function renew(op: Operation, kept: StoredWia, statusPeriod: number): Promise<void> {
  const key = { alias: kept.alias, jwk: await op.publicKey(kept.alias), chain: undefined };
  const wish = { batchSize: 1, count: 1, statusPeriod };
  try {
    const [fresh] = await issue(op, wish, { ...op.options, attestWiaKeys: false }, () => [key]);
    Object.assign(kept, fresh);
  } catch (error) {
    if (!hasCode(error, 'KEY_ATTESTATION_FAILURE')) throw error;
    const why = 'this backend wants every WIA key attested, and Android attests a key only as it makes it';
    throw new WalletError('WIA_NOT_RENEWABLE', `${why}; authorize anew instead of refreshing`, { cause: error });
  }
}

async function issue(
  op: Operation,
  wish: Wish,
  options: WalletOptions,
  keysFor: (batch: Batch, challenge: string, earlier: WiaKey[]) => WiaKey[] | Promise<WiaKey[]>,
): Promise<StoredWia[]> {
  const { device, walletId } = await op.account();
  let batch = batchFor(wish, options);
  let keys: WiaKey[] = [];

  async function prepare(challenge: string): Promise<WbRequest> {
    keys = await keysFor(batch, challenge, keys);
    return {
      claims: {
        wb_wi_id: walletId,
        wi_wia_pubk: keys.map((key) => withKid(key.jwk)),
        preferred_client_status_period: batch.statusPeriod || undefined,
      },
      signers: keys.map((key) => op.signer(key.alias)),
      body: batch.attestsKeys ? { wi_wia_key_attestation: keys.map((key) => key.chain) } : {},
    };
  }

  async function attempt(concessionsLeft: number): Promise<JsonObject> {
    try {
      return await callWb(op, device, '/v1/wb/attestations', prepare);
    } catch (error) {
      const next = concessionsLeft > 0 && batchAfter(error, batch, wish, options);
      if (!next) throw error;
      batch = next;
      return attempt(concessionsLeft - 1);
    }
  }

  const answer = await op.connection.retrying(() => attempt(MAX_CONCESSIONS));
  const wias: unknown[] = Array.isArray(answer.wb_wia) ? answer.wb_wia : [];
  const received = { at: op.now(), offset: op.state.clock.offset };
  return keys.map((key, index) => ({ ...toStored(wias[index], key, received.at), received }));
}

async function newKeys(op: Operation, { count, attestsKeys }: Batch, challenge: string): Promise<WiaKey[]> {
  const { device } = op.options;
  const keys: WiaKey[] = [];
  for (const alias of await op.newAliases(count)) {
    let chain: string[] | undefined;
    if (attestsKeys && isAndroid(device)) {
      chain = (await op.attestedKey(device, alias, challenge)).map(base64);
    } else {
      await op.keyStore.generate(alias);
    }
    keys.push({ alias, jwk: await op.publicKey(alias), chain });
  }
  return keys;
}

function toStored(wia: unknown, { alias, jwk }: WiaKey, now: number): StoredWia {
  const { exp, client_status } = claimsOf(String(wia));
  if (typeof wia !== 'string' || typeof exp !== 'number' || !isSameKey(jwk, keyOf(wia))) {
    throw new WalletError('UNEXPECTED_ANSWER', 'the answer does not hold one WIA for each key, in order');
  }
  const statusExp = isObject(client_status) && typeof client_status.exp === 'number' ? client_status.exp : exp;
  return { wia, alias, exp, statusExp, usableUntil: endOfUse(exp, now) };
}
