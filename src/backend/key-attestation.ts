// What a key attestation (KA) says, and the evidence that it follows from.
import type { StoreName, StoreSettings } from '../config/schema/key-attestation.js';
import type { Settings } from '../config/settings.js';
import type { Parts } from '../core/parts.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { roundDown } from '../protocol/time.js';
import type { Authenticated } from './authenticated.js';
import { checkChains, evidenceFailure } from './wallet-keys.js';
import { statusExpiry, type TokenTimes } from './wia.js';

export interface KeyAttestationRequest {
  wbWiId: string;
  keys: PublicJwk[];
  /** Android: one for each key. */
  chains: string[][] | undefined;
  /** iOS: throws unless each key has signed the request. */
  proveKeys(): void;
  nonce: string | undefined;
  preferredStatusPeriod: number | undefined;
}

export interface KeyStorage {
  store: StoreName;
  claims: Pick<StoreSettings, 'key_storage' | 'certification'> & { user_authentication?: string[] };
}

function storeOf(
  parts: Parts,
  wallet: Authenticated,
  { keys, chains, proveKeys }: KeyAttestationRequest,
): { store: StoreName; needsUser: boolean } {
  if (wallet.token.platform === 'ios') {
    if (chains) throw evidenceFailure('the mdvm_token is for an iPhone, so Android chains show keys of another phone');
    proveKeys();
    // iOS can attest neither, so both rest on the attested app.
    return { store: 'ios_secure_enclave', needsUser: true };
  }
  if (!chains) {
    throw evidenceFailure(
      'each key needs an Android Key Attestation chain in android_key_attestations, unless the mdvm_token has platform "ios"',
    );
  }
  const shown = checkChains(parts, wallet, keys, chains, 'android_key_attestations');
  const inStrongBox = shown.filter(({ origin }) => origin.isStrongBox).length;
  if (inStrongBox > 0 && inStrongBox < keys.length)
    throw evidenceFailure('some keys are in StrongBox and some in the TEE; ask for one key attestation for each store');
  return {
    store: inStrongBox > 0 ? 'android_strongbox' : 'android_tee',
    needsUser: shown.every(({ needsUser }) => needsUser),
  };
}

/** The evidence picks the store. The levels are what the operator has stated for that store. */
export function checkKeyStorage(parts: Parts, wallet: Authenticated, request: KeyAttestationRequest): KeyStorage {
  const { store, needsUser } = storeOf(parts, wallet, request);
  const stated = parts.settings.key_attestation.stores[store];
  if (!stated) throw evidenceFailure(`this provider attests no keys in ${store}`);
  const { key_storage, user_authentication, certification } = stated;
  const isClaimed = needsUser && user_authentication.length > 0;
  return { store, claims: { key_storage, ...(isClaimed && { user_authentication }), certification } };
}

export function keyAttestationTimes(
  settings: Settings,
  now: number,
  certificateNotAfter: number,
  preferredStatusPeriod = 0,
): TokenTimes {
  const { max_period } = settings.status;
  if (preferredStatusPeriod > max_period)
    throw new Refusal('BAD_REQUEST', `preferred_key_storage_status_period must be at most ${max_period} seconds`);
  const iat = roundDown(now, settings.wia.time_granularity);
  const exp = Math.min(iat + settings.key_attestation.ttl, certificateNotAfter);
  return { iat, exp, statusExp: statusExpiry(settings, exp, preferredStatusPeriod) };
}

export function keyAttestationClaims(
  { keys, nonce }: KeyAttestationRequest,
  { claims }: KeyStorage,
  { iat, exp, statusExp }: TokenTimes,
  status_list: { uri: string; idx: number },
): object {
  return {
    iat,
    exp,
    attested_keys: keys,
    ...claims,
    key_storage_status: { status: { status_list }, exp: statusExp },
    nonce,
  };
}
