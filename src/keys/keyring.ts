// Every key and secret in use. Several of a kind stand side by side: the latest that has started signs, and all verify.
import { createHmac, createSecretKey, type KeyObject } from 'node:crypto';
import { readText } from '../config/files.js';
import { causeOf, InputError } from '../config/input-error.js';
import { readCertificates, readPrivateKey } from '../config/pem.js';
import type { SigningKeySettings } from '../config/schema/keys.js';
import type { Settings } from '../config/settings.js';
import { Refusal } from '../protocol/codes.js';
import { isP256 } from '../protocol/public-key.js';
import { Hsm } from './pkcs11/hsm.js';
import { isWrongPin } from './pkcs11/token.js';
import { SANDBOX_MARK, SANDBOX_SECRET_PREFIX } from './sandbox.js';
import { localSigner, type Signer } from './signer.js';
import { type SigningKey, signingKey } from './signing-key.js';

export type Role = 'wia' | 'status' | 'mdvm';
export const ROLES: readonly Role[] = ['wia', 'status', 'mdvm'];

export interface ChallengeSecret {
  kid: string;
  key: KeyObject;
  start: number;
}

/** Each list is sorted, the latest start first. */
export interface KeySet extends Record<Role, SigningKey[]> {
  secrets: ChallengeSecret[];
  hsm: Hsm;
}

const latestFirst = <T extends { start: number }>(items: T[]): T[] => items.sort((a, b) => b.start - a.start);

function currentOf(keys: SigningKey[], now: number): SigningKey | undefined {
  return keys.find((key) => key.usableFrom <= now && now < key.notAfter);
}

export function signerFor(key: string, hsm: Hsm): Signer {
  if (key.startsWith('pkcs11:')) return hsm.signer(key);
  const privateKey = readPrivateKey(key);
  if (!isP256(privateKey)) throw new InputError(`${key}: this is not a P-256 key`);
  return localSigner(privateKey);
}

async function loadKey(entry: SigningKeySettings, name: string, settings: Settings, hsm: Hsm): Promise<SigningKey> {
  const chain = readCertificates(entry.certificate);
  const marked = [...chain.map(({ issuer }) => issuer), entry.key.startsWith('pkcs11:') ? '' : readText(entry.key)];
  if (settings.mode === 'production' && marked.some((text) => text.includes(SANDBOX_MARK))) {
    throw new InputError(`${name} is a sandbox's key, which production refuses; make one with \`keys new\``);
  }
  return signingKey(signerFor(entry.key, hsm), chain, entry.start ?? 0, `${name} (${entry.certificate})`);
}

function loadSecrets(settings: Settings, now: number): ChallengeSecret[] {
  const secrets = settings.challenge.secrets.map(({ secret, start = 0 }) => {
    if (settings.mode === 'production' && secret.startsWith(SANDBOX_SECRET_PREFIX)) {
      throw new InputError("challenge.secrets holds a sandbox's secret, which production refuses");
    }
    const kid = createHmac('sha256', secret).update('kid').digest('base64url').slice(0, 12);
    return { kid, key: createSecretKey(Buffer.from(secret)), start };
  });
  if (!secrets.some(({ start }) => start <= now)) throw new InputError('challenge.secrets has none that has started');
  return latestFirst(secrets);
}

/** Reads and tries every key. It throws unless each role has one that can sign now. */
export async function loadKeySet(settings: Settings, now: number): Promise<KeySet> {
  const hsm = new Hsm(settings.hsm);
  async function load(role: Role): Promise<SigningKey[]> {
    const keys: SigningKey[] = [];
    for (const [i, entry] of settings.keys[role].entries()) {
      keys.push(await loadKey(entry, `keys.${role}[${i}]`, settings, hsm));
    }
    if (currentOf(keys, now)) return latestFirst(keys);
    throw new InputError(`keys.${role} has no key that has started and whose certificates are valid now`);
  }
  try {
    const wia = await load('wia');
    const status = settings.keys.status.length > 0 ? await load('status') : wia;
    const mdvm = settings.mdvm.enabled ? await load('mdvm') : [];
    if (mdvm.some(({ kid }) => [...wia, ...status].some((key) => key.kid === kid))) {
      throw new InputError('keys.mdvm must be keys of their own, which sign no WIA or status list');
    }
    return { wia, status, mdvm, secrets: loadSecrets(settings, now), hsm };
  } catch (error) {
    hsm.close();
    throw isWrongPin(causeOf(error))
      ? new InputError('the HSM refused the PIN', { cause: (error as Error).cause })
      : error;
  }
}

/** Requests under way may still hold a key of the set that was replaced. */
const RETIREMENT_MS = 60_000;

export class Keyring {
  #set: KeySet;

  constructor(set: KeySet) {
    this.#set = set;
  }

  all(role: Role): readonly SigningKey[] {
    return this.#set[role];
  }

  current(role: Role, now: number): SigningKey {
    const key = currentOf(this.#set[role], now);
    if (key) return key;
    const cause = new Error(`every certificate in keys.${role} has expired`);
    throw new Refusal('HSM_UNAVAILABLE', 'the server has no valid signing key; retry later', { cause });
  }

  get secrets(): readonly ChallengeSecret[] {
    return this.#set.secrets;
  }

  replace(set: KeySet): void {
    const { hsm } = this.#set;
    setTimeout(() => hsm.close(), RETIREMENT_MS).unref();
    this.#set = set;
  }

  close(): void {
    this.#set.hsm.close();
  }
}
