// wallet-attester/wallet/sandbox: a simulated phone for Hermes and browsers. See docs/react-native.md.

import { sha256 } from '@noble/hashes/sha2.js';
import { isObject, type JsonObject, type PublicJwk } from '../../protocol/claims.js';
import { Connection, textOf } from '../connection.js';
import { base64, parseObject, uncompressedPoint } from '../encoding.js';
import { hasCode, keyInvalid, WalletError } from '../error.js';
import type { AndroidPlatform, IosPlatform, KeyStore } from '../platform.js';
import type { ConnectionOptions, WalletStorage } from '../types.js';
import { fromBase64, type Phone } from './phone.js';

export type { Phone };

/** What {@link sandboxPhone} takes. */
export interface SandboxPhoneOptions extends Pick<ConnectionOptions, 'url' | 'timeout' | 'fetch'> {
  os: 'android' | 'ios';
  /** One of the simulator's profiles, such as `unlocked` or `outdated`. Default `sound`. */
  profile?: string;
  /** Keeps the phone's keys across restarts, apart from the wallet's state. Without it, they end with the app. */
  storage?: Pick<WalletStorage, 'load' | 'save'>;
}

interface SavedKey {
  /** From it the sandbox derives the private key. */
  seed: string;
  jwk: PublicJwk;
  /** Of an App Attest key's assertions. */
  counter?: number;
}

/** The key that signs an Android phone's attestations. No alias of an app starts with a space. */
const ATTESTATION_KEY = ' attestation';

class RemotePhone {
  readonly #connection: Connection;
  readonly #options: SandboxPhoneOptions;
  #keys: Map<string, SavedKey> | undefined;
  #saving: Promise<unknown> = Promise.resolve();

  constructor(options: SandboxPhoneOptions) {
    this.#connection = new Connection(options);
    this.#options = options;
  }

  /** Does not try again by itself: the wallet does. */
  async ask(route: string, members: object = {}): Promise<JsonObject> {
    const body = JSON.stringify({ profile: this.#options.profile ?? 'sound', ...members });
    try {
      return await this.#connection.call(`/sandbox/phone/${route}`, { body });
    } catch (cause) {
      if (!hasCode(cause, 'NOT_FOUND')) throw cause;
      const message = `${this.#connection.url} is not a sandbox, and only a sandbox serves a simulated phone`;
      throw new WalletError('NOT_FOUND', message, { cause, status: 404 });
    }
  }

  async keys(): Promise<Map<string, SavedKey>> {
    if (this.#keys) return this.#keys;
    const saved = parseObject((await this.#options.storage?.load()) ?? '{"keys":{}}')?.keys;
    if (!isObject(saved)) {
      throw new WalletError('STATE_UNREADABLE', "this is no simulated phone's state; give it a storage of its own");
    }
    this.#keys ??= new Map(Object.entries(saved as Record<string, SavedKey>));
    return this.#keys;
  }

  async find(name: string): Promise<SavedKey> {
    const key = (await this.keys()).get(name);
    if (!key) throw keyInvalid(`the simulated phone has no key ${name}`);
    return key;
  }

  async newKey(): Promise<SavedKey> {
    const answer = await this.ask('key');
    return { seed: textOf(answer, 'seed'), jwk: answer.jwk as PublicJwk };
  }

  /** Without `key`, deletes. */
  async put<Key extends SavedKey | undefined>(name: string, key: Key): Promise<Key> {
    const keys = await this.keys();
    if (key) keys.set(name, key);
    else keys.delete(name);
    const save = (): unknown => this.#options.storage?.save(JSON.stringify({ keys: Object.fromEntries(keys) }));
    // In turn, so that an older text cannot land on a newer one.
    this.#saving = this.#saving.then(save, save);
    await this.#saving;
    return key;
  }
}

function keyStoreOf(phone: RemotePhone): KeyStore {
  return {
    generate: async (alias) => (await phone.put(alias, await phone.newKey())).jwk,
    publicKey: async (alias) => (await phone.keys()).get(alias)?.jwk,
    async sign(alias, data) {
      const { seed } = await phone.find(alias);
      return fromBase64(textOf(await phone.ask('sign', { seed, data: base64(data) }), 'signature'));
    },
    delete: (alias) => phone.put(alias, undefined),
  };
}

function androidOf(phone: RemotePhone): AndroidPlatform {
  return {
    os: 'android',
    deviceClass: async () => (await phone.ask('android/device-class')) as Record<string, string>,
    async generateAttestedKey(alias, challenge, options) {
      const signer =
        (await phone.keys()).get(ATTESTATION_KEY) ?? (await phone.put(ATTESTATION_KEY, await phone.newKey()));
      const { seed } = await phone.put(alias, await phone.newKey());
      const { chain } = await phone.ask('android/attestation', {
        seed,
        phone_seed: signer.seed,
        challenge: base64(challenge),
        user_authentication: options?.userAuthentication,
        strongbox: options?.strongBox,
      });
      return (chain as string[]).map(fromBase64);
    },
  };
}

function iosOf(phone: RemotePhone): IosPlatform {
  async function evidence(kind: string, { seed, counter }: SavedKey, hash: Uint8Array): Promise<Uint8Array> {
    return fromBase64(textOf(await phone.ask(`ios/${kind}`, { seed, counter, client_data_hash: base64(hash) }), kind));
  }
  return {
    os: 'ios',
    deviceClass: async () => (await phone.ask('ios/device-class')) as Record<string, string>,
    async generateKey() {
      const key = await phone.newKey();
      const keyId = base64(sha256(uncompressedPoint(key.jwk)));
      await phone.put(keyId, key);
      return keyId;
    },
    attestKey: async (keyId, hash) => evidence('attestation', await phone.find(keyId), hash),
    async generateAssertion(keyId, hash) {
      const key = await phone.find(keyId);
      key.counter = (key.counter ?? 0) + 1;
      return evidence('assertion', await phone.put(keyId, { ...key }), hash);
    },
  };
}

/**
 * A simulated phone for an emulator or a browser. The sandbox at `url` makes its keys, signatures and evidence, so its
 * keys are no secret from that sandbox, and production accepts nothing from it.
 *
 * @example
 * const wallet = createWallet({ url, storage, ...sandboxPhone({ url, os: 'android' }) });
 */
export function sandboxPhone(options: SandboxPhoneOptions): Phone {
  const { os } = options;
  if (os !== 'android' && os !== 'ios') throw new TypeError(`os must be android or ios, not ${os}`);
  const phone = new RemotePhone(options);
  return { device: os === 'android' ? androidOf(phone) : iosOf(phone), keyStore: keyStoreOf(phone) };
}
