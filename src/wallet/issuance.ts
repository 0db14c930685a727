// Gets a batch of WIAs: steps 005 to 007 and 016 of the flow.
import { isObject, type PublicJwk } from '../protocol/claims.js';
import { base64, claimsOf, sha256 } from './encoding.js';
import { WalletError } from './error.js';
import type { Operation } from './operation.js';
import type { StoredWia } from './state.js';
import { callWb } from './wb.js';

/** Time for the person to sign in at the issuer, between PAR and the token request. */
const MIN_LIFE_WHEN_HANDED_OUT = 600;

interface WiaKey {
  alias: string;
  jwk: PublicJwk;
  chain: string[] | undefined;
}

export async function refill(op: Operation, count: number, statusPeriod = op.options.statusPeriod): Promise<void> {
  const { device, walletId } = await op.account();
  let keys: WiaKey[] = [];
  const answer = await op.connection.retrying(() =>
    callWb(op, device, '/v1/wb/attestations', async (challenge) => {
      // Keys are slow to make in hardware, so a retry keeps them unless they are tied to the old challenge.
      if (keys.length === 0 || op.options.attestWiaKeys) keys = await newKeys(op, count, challenge);
      return {
        claims: {
          wb_wi_id: walletId,
          wi_wia_pubk: keys.map((key) => key.jwk),
          preferred_client_status_period: statusPeriod,
        },
        wiaAliases: keys.map((key) => key.alias),
        body: op.options.attestWiaKeys ? { wi_wia_key_attestation: keys.map((key) => key.chain) } : {},
      };
    }),
  );
  const wias: unknown[] = Array.isArray(answer.wb_wia) ? answer.wb_wia : [];
  op.state.wias.push(...keys.map((key, index) => toStored(wias[index], key, op.now())));
}

async function newKeys(op: Operation, count: number, challenge: string): Promise<WiaKey[]> {
  const { device, attestWiaKeys } = op.options;
  const keys: WiaKey[] = [];
  for (const alias of await op.newAliases(count)) {
    let chain: string[] | undefined;
    if (attestWiaKeys && 'generateAttestedKey' in device) {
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
