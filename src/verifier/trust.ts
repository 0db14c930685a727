// Which provider a token comes from, and who may sign that provider's status lists.
import { Chain, type Signed } from './chain.js';
import { VerificationError } from './error.js';
import { checkSignature, type Timing } from './jwt.js';
import type { TrustOptions } from './options.js';
import { configuredProviders, type Provider, type TrustAnchor } from './providers.js';
import { TrustedList } from './trusted-list.js';
import type { ClientStatus } from './types.js';

/** The part of a stored status that finds its provider again. */
export type Origin = Pick<ClientStatus, 'trustAnchor' | 'otherAnchors' | 'provider'>;

export const anchorIds = ({ trustAnchor, otherAnchors = [] }: Origin): string[] => [trustAnchor, ...otherAnchors];

/** The issuer's own providers come first: the lists are asked only for what those cannot vouch for. */
export class Trust {
  readonly #own: Provider[];
  readonly #lists: TrustedList[];
  readonly #clock: Timing;

  constructor(options: TrustOptions, clock: Timing) {
    const { trustedLists = [] } = options;
    if (!Array.isArray(trustedLists)) throw new TypeError('trustedLists must be a list');
    this.#own = configuredProviders(options);
    this.#lists = trustedLists.map((source, i) => new TrustedList(`trustedLists[${i}]`, source, clock, options.fetch));
    this.#clock = clock;
    if (this.#own.length + this.#lists.length === 0) {
      throw new TypeError('give trustedLists, providers, or trustAnchors as a list of PEM texts');
    }
  }

  /** Checks the chain and then the signature. There are several origins only where providers share an anchor. */
  async originsOf(jwt: Signed): Promise<Origin[]> {
    const chain = new Chain(jwt);
    const origins = await this.#search((providers) => originsAmong(providers, chain, jwt, this.#clock.now()));
    if (origins.length === 0) throw chain.untrusted();
    checkSignature(jwt, chain.key);
    return origins;
  }

  /** The provider of a stored status, as it is trusted now. Several entries may describe it. */
  async providersOf(origin: Origin): Promise<Provider[]> {
    const byName = (providers: Provider[]): Provider[] => {
      const namesakes = providers.filter(({ name }) => name === origin.provider);
      const same = withAnchor(namesakes, origin, 'issuance');
      return same.length > 0 ? same : namesakes;
    };
    const byAnchor = (providers: Provider[]): Provider[] => withAnchor(providers, origin, 'issuance');
    // A root that no longer issues may stay a revocation anchor, for the statuses that know nothing else.
    const byFormerAnchor = (providers: Provider[]): Provider[] => withAnchor(providers, origin, 'revocation');
    const found = await (origin.provider === undefined
      ? this.#search(byAnchor, byFormerAnchor)
      : this.#search(byName, byAnchor));
    if (found.length === 0) throw new VerificationError('WIA_UNTRUSTED', "the status's provider is not trusted now");
    return found;
  }

  /** Checks that a status list is signed for `providers`, which `providersOf(origin)` gave. */
  async checkListSigner(jwt: Signed, origin: Origin, providers: Provider[]): Promise<void> {
    const chain = new Chain(jwt);
    const isUnder = ({ revocation }: Provider): boolean => chain.leadsTo(revocation, this.#clock.now());
    if (!providers.some(isUnder)) {
      // A bare anchor knows nothing of its provider's other anchors, but a trusted list that has it does.
      const isBare = providers.every(({ name }) => name === undefined);
      const listed = isBare ? await this.#search((some) => withAnchor(some, origin, 'issuance').filter(isUnder)) : [];
      if (listed.length === 0) throw chain.untrusted();
    }
    checkSignature(jwt, chain.key);
  }

  /** What the first of `ways` finds that finds anything. Finding nothing counts only if every list could be read. */
  async #search<T>(...ways: ((providers: Provider[]) => T[])[]): Promise<T[]> {
    let lists: (Provider[] | VerificationError)[] | undefined;
    for (const find of ways) {
      const own = find(this.#own);
      if (own.length > 0) return own;
      lists ??= await Promise.all(this.#lists.map((list) => list.providers()));
      const listed = find(lists.filter((each) => Array.isArray(each)).flat());
      if (listed.length > 0) return listed;
    }
    const failure = lists?.find((each) => !Array.isArray(each));
    if (failure) throw failure;
    return [];
  }
}

function withAnchor(providers: Provider[], origin: Origin, use: 'issuance' | 'revocation'): Provider[] {
  const ids = anchorIds(origin);
  return providers.filter((provider) => provider[use].some(({ id }) => ids.includes(id)));
}

function originsAmong(providers: Provider[], chain: Chain, { claims }: Signed, now: number): Origin[] {
  const reached: { provider: Provider; anchor: TrustAnchor; distance: number }[] = providers
    .flatMap((provider) =>
      provider.issuance.map((anchor) => ({ provider, anchor, distance: chain.distanceTo(anchor, now) })),
    )
    .filter(({ distance }) => Number.isFinite(distance));
  const named = reached.filter(({ provider }) => provider.name !== undefined);
  if (named.length === 0) {
    // The signer chose its chain, so each bare anchor on it is the signer's own: an old root and a new one, say.
    const [trustAnchor, ...otherAnchors] = new Set(reached.map(({ anchor }) => anchor.id));
    return trustAnchor ? [{ trustAnchor, ...(otherAnchors.length > 0 && { otherAnchors }) }] : [];
  }
  // A provider that is listed with its own certificate is not another's for being under that one's CA.
  const least = Math.min(...named.map(({ distance }) => distance));
  const nearest = named.filter(({ distance }) => distance === least);
  const fitting = nearest.filter(({ provider }) => provider.walletNames?.some((name) => name === claims.wallet_name));
  return (fitting.length > 0 ? fitting : nearest).map(({ provider, anchor }) => ({
    trustAnchor: anchor.id,
    provider: provider.name,
  }));
}
