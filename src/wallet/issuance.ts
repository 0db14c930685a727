// Gets a batch of WIAs: steps 005 to 007 and 016 of the flow.
import { isObject, type JsonObject, type PublicJwk } from '../protocol/claims.js';
import { type Batch, batchAfter, batchFor, type Wish } from './batch.js';
import { base64, claimsOf, sha256 } from './encoding.js';
import { WalletError } from './error.js';
import type { Operation } from './operation.js';
import type { StoredWia } from './state.js';
import { callWb, type WbRequest } from './wb.js';

/** Time for the person to sign in at the issuer, between PAR and the token request. */
const MIN_LIFE_WHEN_HANDED_OUT = 600;
/** One each for the batch's size, the quota, the status period and key attestation. */
const MAX_CONCESSIONS = 4;

interface WiaKey {
  alias: string;
  jwk: PublicJwk;
  chain: string[] | undefined;
}

export async function refill(op: Operation, wish: Wish): Promise<void> {
  const { device, walletId } = await op.account();
  let batch = batchFor(wish, op.options);
  let keys: WiaKey[] = [];

  async function prepare(challenge: string): Promise<WbRequest> {
    // Keys are slow to make in hardware, so a retry keeps them unless they are tied to the old challenge.
    keys = keys.length === 0 || batch.attestsKeys ? await newKeys(op, batch, challenge) : keys.slice(0, batch.count);
    return {
      claims: {
        wb_wi_id: walletId,
        wi_wia_pubk: keys.map((key) => key.jwk),
        preferred_client_status_period: batch.statusPeriod || undefined,
      },
      wiaAliases: keys.map((key) => key.alias),
      body: batch.attestsKeys ? { wi_wia_key_attestation: keys.map((key) => key.chain) } : {},
    };
  }

  async function attempt(concessionsLeft: number): Promise<JsonObject> {
    try {
      return await callWb(op, device, '/v1/wb/attestations', prepare);
    } catch (error) {
      const next = concessionsLeft > 0 && batchAfter(error, batch, wish, op.options);
      if (!next) throw error;
      batch = next;
      return attempt(concessionsLeft - 1);
    }
  }

  const answer = await op.connection.retrying(() => attempt(MAX_CONCESSIONS));
  const wias: unknown[] = Array.isArray(answer.wb_wia) ? answer.wb_wia : [];
  const received = { at: op.now(), offset: op.state.clock.offset };
  op.state.wias.push(...keys.map((key, index) => ({ ...toStored(wias[index], key, received.at), received })));
}

async function newKeys(op: Operation, { count, attestsKeys }: Batch, challenge: string): Promise<WiaKey[]> {
  const { device } = op.options;
  const keys: WiaKey[] = [];
  for (const alias of await op.newAliases(count)) {
    let chain: string[] | undefined;
    if (attestsKeys && 'generateAttestedKey' in device) {
      chain = (await device.generateAttestedKey(alias, await sha256(challenge))).map(base64);
    } else {
      await op.keyStore.generate(alias);
    }
    keys.push({ alias, jwk: await op.publicKey(alias), chain });
  }
  return keys;
}

function toStored(wia: unknown, { alias, jwk }: WiaKey, now: number): StoredWia {
  const { exp, cnf, client_status } = claimsOf(String(wia));
  const isForKey = isObject(cnf) && isObject(cnf.jwk) && cnf.jwk.x === jwk.x && cnf.jwk.y === jwk.y;
  if (typeof wia !== 'string' || typeof exp !== 'number' || !isForKey) {
    throw new WalletError('UNEXPECTED_ANSWER', 'the answer does not hold one WIA for each key, in order');
  }
  const statusExp = isObject(client_status) && typeof client_status.exp === 'number' ? client_status.exp : exp;
  return { wia, alias, exp, statusExp, usableUntil: exp - Math.min(MIN_LIFE_WHEN_HANDED_OUT, (exp - now) / 2) };
}
