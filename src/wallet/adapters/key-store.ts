// A key store on a native module that says "not found" for any failed look-up, also while the phone is locked.
// Taken at its word, that would cost the person their wallet.
import type { PublicJwk } from '../../protocol/claims.js';
import { keyInvalid } from '../error.js';
import type { KeyOptions, KeyStore } from '../platform.js';

const PROBE = 'wallet-attester-probe';

export interface NativeKeys {
  generate(alias: string, options?: KeyOptions): Promise<unknown>;
  publicKey(alias: string): Promise<PublicJwk>;
  sign(alias: string, data: Uint8Array): Promise<Uint8Array>;
  delete(alias: string): Promise<unknown>;
  errorOf(error: unknown): 'not found' | 'exists' | 'invalidated' | undefined;
}

/** Runs `make`, and once more if it refuses to replace a key of that alias. */
export async function replacing<T>(keys: NativeKeys, alias: string, make: () => Promise<T>): Promise<T> {
  try {
    return await make();
  } catch (error) {
    if (keys.errorOf(error) !== 'exists') throw error;
    await keys.delete(alias);
    return make();
  }
}

export function keyStoreOn(keys: NativeKeys): KeyStore {
  let probing: Promise<unknown> = Promise.resolve();

  /** Answers `undefined` if the key is still not found while a key made for the purpose is, before and after. */
  async function confirm<T>(call: () => Promise<T>, doubt: unknown): Promise<T | undefined> {
    const unavailable = (): never => {
      const message = 'the key store cannot be read; unlock the phone and try again';
      throw Object.assign(new Error(message), { code: 'KEY_STORE_UNAVAILABLE', cause: doubt });
    };
    try {
      await replacing(keys, PROBE, () => keys.generate(PROBE)).catch(unavailable);
      await keys.publicKey(PROBE).catch(unavailable);
      return await call();
    } catch (error) {
      if (keys.errorOf(error) !== 'not found') throw error;
      await keys.publicKey(PROBE).catch(unavailable);
      return undefined;
    } finally {
      await keys.delete(PROBE).catch(() => undefined);
    }
  }

  function unlessGone<T>(call: () => Promise<T>): Promise<T | undefined> {
    return call()
      .catch((error) => {
        if (keys.errorOf(error) !== 'not found') throw error;
        const result = probing.then(() => confirm(call, error));
        probing = result.catch(() => undefined);
        return result;
      })
      .catch((error) => {
        throw keys.errorOf(error) === 'invalidated' ? keyInvalid('Android has invalidated the key', error) : error;
      });
  }

  return {
    async generate(alias, options) {
      await replacing(keys, alias, () => keys.generate(alias, options));
      return keys.publicKey(alias);
    },
    publicKey: (alias) => unlessGone(() => keys.publicKey(alias)),
    async sign(alias, data) {
      const signature = await unlessGone(() => keys.sign(alias, data));
      if (!signature) throw keyInvalid(`the key store has no key ${alias}`);
      return signature;
    },
    async delete(alias) {
      await unlessGone(() => keys.delete(alias));
    },
  };
}
