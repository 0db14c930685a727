// The x5c header of a token, and the trust anchors that it leads to.
import type { KeyObject, X509Certificate } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isX5c, parseX5c, X5C_LIMITS } from '../protocol/x5c.js';
import { NO_ANCHOR, verifyCertificatePath } from '../protocol/x509.js';
import { VerificationError } from './error.js';
import { type Jwt, malformed } from './jwt.js';
import type { TrustAnchor } from './providers.js';

export type Signed = Jwt<'WIA' | 'KA' | 'STATUS_LIST'>;

/** Providers sign with few chains, and reading one costs more than checking a signature. No verdict is kept. */
const parsed = new LRUCache<string, ReturnType<typeof parseX5c>>({
  max: 256,
  memoMethod: (x5c) => parseX5c(JSON.parse(x5c)),
});

export class Chain {
  /** The signer's. */
  readonly key: KeyObject;
  readonly #jwt: Signed;
  readonly #certificates: X509Certificate[];
  #fault = NO_ANCHOR;

  constructor(jwt: Signed) {
    const { x5c } = jwt.header;
    if (!isX5c(x5c)) throw malformed(jwt.kind, `needs ${X5C_LIMITS}`);
    this.#jwt = jwt;
    try {
      ({ chain: this.#certificates, key: this.key } = parsed.memo(JSON.stringify(x5c)));
    } catch (cause) {
      throw malformed(jwt.kind, 'has an x5c entry that is no certificate', cause);
    }
  }

  /** How many certificates a valid path has below `anchor`: 0 for the signer itself, `Infinity` without a path. */
  distanceTo({ certificate }: TrustAnchor, now: number): number {
    const chain = this.#certificates;
    const fault = verifyCertificatePath(chain, [certificate], now);
    if (fault !== undefined) {
      if (fault !== NO_ANCHOR) this.#fault = fault;
      return Number.POSITIVE_INFINITY;
    }
    if (chain[0]?.raw.equals(certificate.raw)) return 0;
    let length = 1;
    while (length < chain.length && verifyCertificatePath(chain.slice(0, length), [certificate], now)) length++;
    return length;
  }

  leadsTo(anchors: TrustAnchor[], now: number): boolean {
    return anchors.some((anchor) => Number.isFinite(this.distanceTo(anchor, now)));
  }

  /** Says what was wrong with the last path that was tried. */
  untrusted(): VerificationError {
    const { kind, name } = this.#jwt;
    return new VerificationError(`${kind}_UNTRUSTED`, `the signer of ${name} is not trusted: ${this.#fault}`);
  }
}
