import type { Settings } from '../../config/settings.js';
import type { PublicJwk } from '../../protocol/claims.js';
import { Refusal } from '../../protocol/codes.js';
import { sha256 } from '../../protocol/encoding.js';
import type { Signer } from '../signer.js';
import { Token } from './token.js';
import { type ObjectName, parsePkcs11Uri } from './uri.js';

function unavailable(cause: unknown): never {
  throw new Refusal('HSM_UNAVAILABLE', 'the server cannot sign right now; retry with a fresh challenge', { cause });
}

/** The keys that `pkcs11:` URIs name. Keys in one token share its sessions. Nothing starts until one is used. */
export class Hsm {
  readonly #settings: Settings['hsm'];
  readonly #mayWrite: boolean;
  readonly #tokens = new Map<string, Token>();

  constructor(settings: Settings['hsm'], { mayWrite = false } = {}) {
    this.#settings = settings;
    this.#mayWrite = mayWrite;
  }

  signer(uri: string): Signer {
    const { token, object } = this.#resolve(uri);
    // CKM_ECDSA takes the digest, and gives r||s.
    return {
      sign: (data) => token.run({ task: 'sign', object, digest: sha256(data).toString('base64') }).catch(unavailable),
    };
  }

  /** The task `generate` first makes the key pair, with a private key that never leaves the token. */
  async publicKey(uri: string, task: 'generate' | 'public-key'): Promise<PublicJwk> {
    const { token, object } = this.#resolve(uri);
    const point = await token.run({ task, object });
    return { kty: 'EC', crv: 'P-256', x: point.toString('base64url', 0, 32), y: point.toString('base64url', 32) };
  }

  close(): void {
    for (const token of this.#tokens.values()) token.close();
  }

  #resolve(uri: string): { token: Token; object: ObjectName } {
    const { token: access, object } = parsePkcs11Uri(uri, this.#settings);
    const { sessions, timeout } = this.#settings;
    const name = JSON.stringify(access);
    const token = this.#tokens.get(name) ?? new Token({ access, sessions, mayWrite: this.#mayWrite }, timeout * 1000);
    this.#tokens.set(name, token);
    return { token, object };
  }
}
