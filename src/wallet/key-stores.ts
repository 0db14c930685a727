// Finds out whether this phone and its backend can meet an issuer's demand, before any key is made.
import { isObject, type JsonObject } from '../protocol/claims.js';
import type { KeyRequirements } from './credential-types.js';
import { claimsOf } from './encoding.js';
import { WalletError } from './error.js';
import type { Operation } from './operation.js';
import type { KeyAbilities, KeyOptions, KeyStoreName } from './platform.js';

const STORES: Record<string, KeyStoreName[]> = {
  android: ['android_tee', 'android_strongbox'],
  ios: ['ios_secure_enclave'],
};

export interface Demand {
  required: KeyRequirements;
  userAuthentication: boolean;
}

export function demandOf(required: KeyRequirements, userAuthentication: boolean | undefined): Demand {
  return { required, userAuthentication: Boolean(userAuthentication || required.user_authentication?.length) };
}

export function isRequirements(value: unknown): value is KeyRequirements {
  if (!isObject(value)) return false;
  const { key_storage = [], user_authentication = [], preferred_key_storage_status_period: period = 0 } = value;
  const isList = (list: unknown): boolean => Array.isArray(list) && list.every((level) => typeof level === 'string');
  return isList(key_storage) && isList(user_authentication) && Number.isInteger(period) && Number(period) >= 0;
}

/** Levels are compared as they are written: OpenID4VCI ranks none above another. */
export function meets(levels: unknown, required: KeyRequirements): boolean {
  if (!isObject(levels)) return false;
  return (['key_storage', 'user_authentication'] as const).every((name) => {
    const [accepted, offered] = [required[name] ?? [], levels[name]];
    return accepted.length === 0 || (Array.isArray(offered) && accepted.some((level) => offered.includes(level)));
  });
}

export function unsuitable({ required }: Demand, why: string): WalletError {
  const { key_storage, user_authentication } = required;
  const demand = JSON.stringify({ key_storage, user_authentication }).slice(0, 300);
  return new WalletError('NO_SUITABLE_KEY_STORE', `no key store meets the demand ${demand}: ${why}`);
}

async function abilitiesOf({ options: { device }, state }: Operation): Promise<Required<KeyAbilities>> {
  if (typeof device === 'function') {
    // Without a platform there is no Android chain. An iPhone needs none, if the outside MDVM says that it is one.
    const token = state.device?.mdvmToken;
    const mayBeIphone = !token || claimsOf(token).platform === 'ios';
    return { stores: mayBeIphone ? ['ios_secure_enclave'] : [], userAuthentication: true };
  }
  const { stores, userAuthentication = true } = (await device.keyAbilities?.()) ?? {};
  return { stores: (STORES[device.os] ?? []).filter((name) => stores?.includes(name) ?? true), userAuthentication };
}

/** Asks the backend what it vouches for. Answers how to make the keys, and how many one KA may hold. */
export async function planKeys(op: Operation, demand: Demand): Promise<{ options: KeyOptions; maxKeys: number }> {
  const abilities = await abilitiesOf(op);
  if (demand.userAuthentication && !abilities.userAuthentication) {
    throw unsuitable(demand, 'this platform cannot make keys that need user authentication');
  }
  const { connection } = op;
  const offer = await connection.retrying(() => connection.call('/v1/wb/key-attestations', { method: 'GET' }));
  if (!isObject(offer.stores) || !Number.isInteger(offer.max_keys) || Number(offer.max_keys) < 1) {
    throw new WalletError('UNEXPECTED_ANSWER', 'the answer has no stores or no max_keys');
  }
  const stores: JsonObject = offer.stores;
  const suitable = abilities.stores.filter((name) => meets(stores[name], demand.required));
  if (suitable.length === 0) {
    const offered = abilities.stores
      .filter((name) => stores[name])
      .map((name) => `${name} ${JSON.stringify(stores[name])}`);
    throw unsuitable(demand, `on this phone the provider vouches for ${offered.join(', ') || 'none'}`);
  }
  const options: KeyOptions = demand.userAuthentication ? { userAuthentication: true } : {};
  if (suitable.length === 1 && suitable[0] !== 'ios_secure_enclave') {
    options.strongBox = suitable[0] === 'android_strongbox';
  }
  return { options, maxKeys: Number(offer.max_keys) };
}
