// Makes credential keys, gets their key attestation (KA), and hands each KA out once.
import { isObject } from '../protocol/claims.js';
import { textOf } from './connection.js';
import type { AttestedKeys, KeyMaker, OwnKey, WalletKey } from './credential-types.js';
import { base64, base64url, claimsOf, isSameKey, sha256, withKid } from './encoding.js';
import { isKeyInvalid, WalletError } from './error.js';
import { type Demand, meets, planKeys, unsuitable } from './key-stores.js';
import { isAndroid, type Operation } from './operation.js';
import type { KeyOptions } from './platform.js';
import type { StoredKa } from './state.js';
import { endOfUse, isWithin } from './validity.js';
import { callWb, fetchChallenge, type WbRequest } from './wb.js';

const MAX_STOCK = 100;
/** How many keys the wallet remembers having had attested, and how much of each thumbprint. */
const [MAX_MARKS, MARK_LENGTH] = [1000, 12];

export interface KaWish extends Demand {
  count: number;
  /** A stocked KA with up to this many keys will do. Without it, only one with `count` keys. */
  atMost?: number | undefined;
  nonce?: string | undefined;
  makeKey?: KeyMaker | undefined;
}

type Key = OwnKey & { alias?: string };

/** Android attests a key as it makes it, so it needs the challenge. */
async function newKey(op: Operation, alias: string, options: KeyOptions, challenge?: string): Promise<Key> {
  const { device } = op.options;
  let chain: Uint8Array[] | undefined;
  if (isAndroid(device) && challenge !== undefined) chain = await op.attestedKey(device, alias, challenge, options);
  else if (Object.keys(options).length > 0) await op.keyStore.generate(alias, options);
  else await op.keyStore.generate(alias);
  return { ...op.walletKey(alias, await op.publicKey(alias)), ...(chain && { chain }) };
}

/** The SDK's keys, or the app's, one at a time. */
export async function newKeys(
  op: Operation,
  { count, makeKey }: Pick<KaWish, 'count' | 'makeKey'>,
  options: KeyOptions,
  challenge?: string,
): Promise<Key[]> {
  const keys: Key[] = [];
  if (!makeKey) {
    for (const alias of await op.newAliases(count)) keys.push(await newKey(op, alias, options, challenge));
    return keys;
  }
  const hash = sha256(challenge ?? '');
  for (let index = 0; index < count; index++) {
    const key = await makeKey({ index, challenge: hash, challengeText: base64url(hash), options });
    if (!isObject(key?.jwk) || typeof key.sign !== 'function') throw new TypeError('makeKey must answer jwk and sign');
    keys.push(key);
  }
  return keys;
}

const markOf = (key: OwnKey): string => withKid(key.jwk).kid.slice(0, MARK_LENGTH);

async function fetchKa(op: Operation, wish: KaWish): Promise<{ stored: StoredKa; keys: Key[] }> {
  const { device, walletId } = await op.account();
  const { options, maxKeys } = await planKeys(op, wish);
  let keys: Key[] = [];

  async function prepare(challenge: string): Promise<WbRequest> {
    // New keys on every attempt: those of a lost answer may be in a KA already.
    keys = await newKeys(op, { ...wish, count: Math.min(wish.count, maxKeys) }, options, challenge);
    if (keys.some((key) => op.state.attestedKeys.includes(markOf(key)))) {
      throw new WalletError('KEY_ALREADY_ATTESTED', 'a key may be in one key attestation only; make a new one');
    }
    const claims = {
      wb_wi_id: walletId,
      wb_operation: 'attest_keys',
      attested_keys: keys.map((key) => withKid(key.jwk)),
      nonce: wish.nonce,
      preferred_key_storage_status_period: wish.required.preferred_key_storage_status_period || undefined,
    };
    if (!isAndroid(op.options.device)) return { claims, signers: keys.map((key) => (data) => key.sign(data)) };
    if (!keys.every((key) => Array.isArray(key.chain))) throw new TypeError('on Android, makeKey must answer a chain');
    return { claims, body: { android_key_attestations: keys.map((key) => key.chain?.map(base64)) } };
  }

  const answer = await op.connection.retrying(() => callWb(op, device, '/v1/wb/key-attestations', prepare));
  op.state.attestedKeys = [...op.state.attestedKeys, ...keys.map(markOf)].slice(-MAX_MARKS);
  return { stored: toStored(op, textOf(answer, 'key_attestation'), keys, wish), keys };
}

function toStored(op: Operation, ka: string, keys: Key[], wish: KaWish): StoredKa {
  const claims = claimsOf(ka);
  const { exp, attested_keys: attested, key_storage_status: status } = claims;
  const isForKeys =
    Array.isArray(attested) &&
    attested.length === keys.length &&
    keys.every((key, i) => isSameKey(key.jwk, attested[i]));
  if (typeof exp !== 'number' || !isForKeys || claims.nonce !== wish.nonce) {
    throw new WalletError('UNEXPECTED_ANSWER', 'the answer is no key attestation of these keys and this nonce');
  }
  if (!meets(claims, wish.required)) {
    throw unsuitable(wish, 'the platform did not make the keys as asked; its keyAbilities should say what it can do');
  }
  const received = { at: op.now(), offset: op.state.clock.offset };
  return {
    ka,
    aliases: keys.flatMap((key) => key.alias ?? []),
    userAuthentication: wish.userAuthentication,
    isCut: keys.length < wish.count,
    exp,
    statusExp: isObject(status) && typeof status.exp === 'number' ? status.exp : exp,
    usableUntil: endOfUse(exp, received.at),
    received,
  };
}

export async function stockKa(op: Operation, wish: KaWish): Promise<void> {
  if (kasInStock(op).length >= MAX_STOCK) throw new RangeError(`the stock holds at most ${MAX_STOCK} key attestations`);
  const { stored } = await fetchKa(op, wish);
  op.state.kas.push(stored);
}

export function kasInStock(op: Operation): StoredKa[] {
  return op.state.kas.filter((stored) => isWithin(stored, op.now(), stored.usableUntil));
}

/** EUDI TS3 has a wallet take the KA whose status is kept for the shortest time that is long enough. */
function bestFirst(op: Operation, wish: KaWish): StoredKa[] {
  const statusUntil = op.now() + (wish.required.preferred_key_storage_status_period ?? 0);
  const hasFittingCount = ({ aliases: { length }, isCut }: StoredKa): boolean =>
    wish.atMost ? length <= wish.atMost : length === wish.count || (isCut && length < wish.count);
  return kasInStock(op)
    .filter(hasFittingCount)
    .filter((stored) => stored.userAuthentication === wish.userAuthentication && stored.statusExp >= statusUntil)
    .filter((stored) => meets(claimsOf(stored.ka), wish.required))
    .sort((a, b) => a.statusExp - b.statusExp);
}

async function keysOf(op: Operation, { aliases }: StoredKa): Promise<WalletKey[] | undefined> {
  const keys: WalletKey[] = [];
  for (const alias of aliases) {
    const jwk = await op.findKey(alias);
    if (!jwk) return undefined;
    keys.push(op.walletKey(alias, jwk));
  }
  return keys;
}

/** Gives `use` a KA, from the stock if one fits. If `use` succeeds, the KA is spent and its keys are the app's. */
export async function spendKa<T>(op: Operation, wish: KaWish, use: (ka: AttestedKeys<Key>) => Promise<T>): Promise<T> {
  await op.account();
  const spend = async (stored: StoredKa, keys: Key[]): Promise<T> => {
    const result = await use({ keyAttestation: stored.ka, keys });
    drop(stored);
    op.handOver(stored.aliases);
    return result;
  };
  const drop = (stored: StoredKa): void => {
    op.state.kas = op.state.kas.filter((each) => each !== stored);
  };

  const isStockable = wish.nonce === undefined && !wish.makeKey;
  if (isStockable && op.state.kas.length > 0 && op.isClockInDoubt()) await fetchChallenge(op).catch(() => undefined);
  for (const stored of isStockable ? bestFirst(op, wish) : []) {
    const keys = await keysOf(op, stored);
    try {
      if (keys) return await spend(stored, keys);
    } catch (error) {
      // Enrolling a new fingerprint does this to keys that need one.
      if (!isKeyInvalid(error)) throw error;
    }
    drop(stored);
  }

  const { stored, keys } = await fetchKa(op, wish);
  // So that it is not lost if the person declines to sign.
  if (isStockable && kasInStock(op).length < MAX_STOCK) op.state.kas.push(stored);
  return spend(stored, wish.makeKey ? keys : keys.map(({ chain, ...key }) => key));
}
