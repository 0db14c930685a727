// Values that never repeat and that nobody can link, also where the runtime has no random source.
import { hex } from '@scure/base';
import { sha256 } from './encoding.js';
import type { KeyStore } from './platform.js';

/** In memory only: a seed in the saved state would repeat its values after a restore. */
const seeds = new WeakMap<KeyStore, string>();
let counter = 0;

function asUuid(bytes: Uint8Array): string {
  const version4 = bytes
    .slice(0, 16)
    .map((byte, i) => (i === 6 ? (byte & 15) | 64 : i === 8 ? (byte & 63) | 128 : byte));
  return hex.encode(version4).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** Unique in this process, and not secret. For names that never leave the phone. */
export function localId(): string {
  return asUuid(sha256(`${Date.now()} ${Math.random()} ${counter++}`));
}

/**
 * A version 4 UUID. Without `crypto`, the randomness is the key store's: a public key that is shown to nobody is as
 * good a secret as its private key. `note` records that key's alias before it exists, so that it gets deleted.
 */
export async function randomUuid(keyStore: KeyStore, note: (alias: string) => Promise<void>): Promise<string> {
  if (typeof crypto !== 'undefined' && typeof crypto?.getRandomValues === 'function') {
    return asUuid(crypto.getRandomValues(new Uint8Array(16)));
  }
  let seed = seeds.get(keyStore);
  if (!seed) {
    const alias = `wallet-attester-seed-${localId()}`;
    await note(alias);
    seed = (await keyStore.generate(alias))?.x;
    if (!seed) throw new TypeError('KeyStore.generate must answer the public key');
    seeds.set(keyStore, seed);
  }
  return asUuid(sha256(`${seed} ${counter++}`));
}
