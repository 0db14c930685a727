import { deleteAccount, register } from './account.js';
import { Connection } from './connection.js';
import type { KeyAttestationRequest, KeyMaker, ProofsRequest } from './credential-types.js';
import { WalletError } from './error.js';
import { refill } from './issuance.js';
import { type KaWish, kasInStock, spendKa, stockKa } from './key-attestation.js';
import { demandOf, isRequirements } from './key-stores.js';
import { formerUrlsOf, isAndroid, Operation } from './operation.js';
import { checkNonce, forKeyAttestation, proofsFor } from './proofs.js';
import { forget, headersFor, inStock, keepKey, takeWia } from './stock.js';
import type { Wallet, WalletOptions, WalletStatus } from './types.js';
import { dropExpired } from './validity.js';

const MAX_BATCH = 1000;

type MayBringKeys<Request> = Request & { makeKey?: KeyMaker | undefined };

/**
 * Makes the app's side of the flow. It contacts nothing until asked. Wrong options throw a `TypeError`.
 *
 * @example
 * const wallet = createWallet({ url: 'https://wallet-provider.example', device, keyStore, storage });
 * const { revocationCode } = await wallet.register();
 * const headers = await wallet.headers({ issuer: 'https://issuer.example' });
 * await fetch('https://issuer.example/par', { method: 'POST', headers, body });
 */
export function createWallet(options: WalletOptions): Wallet {
  checkOptions(options);
  const batchSize = checkCount(options.batchSize ?? 10);

  function run<T>(work: (op: Operation) => Promise<T>, beginsAccount = false): Promise<T> {
    async function tidily(op: Operation): Promise<T> {
      try {
        return await work(op);
      } catch (error) {
        if (error instanceof WalletError && error.code === 'ACCOUNT_REVOKED') {
          op.forgetAccount({ cause: error.revocationCause });
        }
        throw error;
      } finally {
        dropExpired(op);
      }
    }
    return Operation.run(options, tidily, beginsAccount);
  }

  const keyAttestation = (request: MayBringKeys<KeyAttestationRequest> = {}): Promise<unknown> =>
    run((op) => spendKa(op, kaWish(request), async (attested) => attested));
  const credentialProofs = (request: MayBringKeys<ProofsRequest>): Promise<unknown> =>
    run((op) => {
      checkCount(request.count ?? 1, 'keys');
      return proofsFor(op, request, batchSize);
    });

  return {
    register: () => run(register, true),
    status: () => run(async (op) => statusOf(op)),
    refill: (count) =>
      run((op) => refill(op, count === undefined ? { batchSize } : { batchSize, count: checkCount(count) })),
    headers: (request) => run((op) => headersFor(op, request, batchSize)),
    takeWia: (request) => run((op) => takeWia(op, request, batchSize)),
    keepKey: (wia) => run(async (op) => keepKey(op, wia)),
    release: (wia) => run(async (op) => forget(op, wia)),
    // The overloads say whose keys come back: the SDK's, or those of `makeKey`.
    credentialProofs: credentialProofs as Wallet['credentialProofs'],
    keyAttestation: keyAttestation as Wallet['keyAttestation'],
    stockKeyAttestation: ({ count, required, userAuthentication } = {}) =>
      run((op) => stockKa(op, kaWish({ count, required, userAuthentication }))),
    delete: () => run(deleteAccount),
    reset: () => Operation.reset(options),
  };
}

function kaWish(request: MayBringKeys<KeyAttestationRequest>): KaWish {
  const { count = 1, required = {}, userAuthentication, nonce, makeKey } = request;
  if (!isRequirements(required)) throw new TypeError("required must be the issuer's key_attestations_required");
  const demand = demandOf(required, userAuthentication);
  return { ...demand, count: checkCount(count, 'keys'), nonce: forKeyAttestation(checkNonce(nonce)), makeKey };
}

function statusOf(op: Operation): WalletStatus {
  const { walletId, revoked, revocationCause } = op.state;
  if (revoked)
    return { account: 'revoked', walletId: undefined, stock: 0, ...(revocationCause && { revocationCause }) };
  const keyAttestations = kasInStock(op).length;
  const status = { account: walletId ? 'active' : 'none', walletId, stock: inStock(op).length } as const;
  return keyAttestations > 0 ? { ...status, keyAttestations } : status;
}

function checkOptions(options: WalletOptions): void {
  for (const name of ['keyStore', 'storage', 'device'] as const) {
    if (!options[name]) throw new TypeError(`${name} is missing`);
  }
  if (options.attestWiaKeys && !isAndroid(options.device)) {
    throw new TypeError('attestWiaKeys needs an Android device');
  }
  // Its constructor checks the URL and the time limits.
  new Connection(options);
  formerUrlsOf(options);
}

function checkCount(count: number, what = 'WIAs'): number {
  if (!Number.isInteger(count) || count < 1 || count > MAX_BATCH) {
    throw new TypeError(`a batch is a whole number of ${what} from 1 to ${MAX_BATCH}`);
  }
  return count;
}
