import type { PublicJwk } from '../protocol/claims.js';
import type { KeyStore } from './platform.js';

/** Holds `CryptoKeyPair` objects by alias. IndexedDB can store them without exposing the private key; a `Map` fits too. */
interface KeyPairStorage {
  /** The pair, or `undefined`; or a promise of either. */
  get(alias: string): unknown;
  set(alias: string, keyPair: object): unknown;
  delete(alias: string): unknown;
}

/**
 * A key store on WebCrypto, with non-extractable keys. They are software keys, which no platform attests.
 * Without `pairs`, they end with the process.
 *
 * @example
 * const keyStore = webCryptoKeyStore({ get: idb.get, set: idb.set, delete: idb.del });
 */
export function webCryptoKeyStore(pairs: KeyPairStorage = new Map<string, object>()): KeyStore {
  const find = async (alias: string): Promise<CryptoKeyPair | undefined> =>
    (await pairs.get(alias)) as CryptoKeyPair | undefined;

  return {
    async generate(alias: string): Promise<PublicJwk> {
      const pair = await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign', 'verify']);
      await pairs.set(alias, pair);
      return publicJwk(pair);
    },
    async publicKey(alias: string): Promise<PublicJwk | undefined> {
      const pair = await find(alias);
      return pair ? publicJwk(pair) : undefined;
    },
    async sign(alias: string, data: Uint8Array): Promise<Uint8Array> {
      const pair = await find(alias);
      if (!pair) throw new Error(`there is no key ${alias}`);
      const algorithm = { name: 'ECDSA', hash: 'SHA-256' };
      return new Uint8Array(await crypto.subtle.sign(algorithm, pair.privateKey, new Uint8Array(data)));
    },
    async delete(alias: string): Promise<void> {
      await pairs.delete(alias);
    },
  };
}

async function publicJwk({ publicKey }: CryptoKeyPair): Promise<PublicJwk> {
  const { x, y } = (await crypto.subtle.exportKey('jwk', publicKey)) as PublicJwk;
  return { kty: 'EC', crv: 'P-256', x, y };
}
