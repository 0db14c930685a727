// The verifier's options. Times are seconds unless a name says otherwise.

/**
 * Remembers proofs that were accepted. Replicas of an issuer must share one.
 *
 * @example
 * const replayStore: ReplayStore = { add: (id, keepUntil) => table.insertIfAbsent({ id, keepUntil }) };
 */
export interface ReplayStore {
  /**
   * Records `id` until at least `keepUntil` (seconds since 1970), atomically, and answers whether it was new.
   * Throws when it cannot tell or cannot remember.
   */
  add(id: string, keepUntil: number): Promise<boolean>;
}

/**
 * A wallet provider that you trust by your own choice. An anchor is a certificate in PEM form: a CA's or the signer's.
 *
 * @example
 * const provider: ProviderOptions = { name: 'Example Wallet', issuance: [oldRootPem, newRootPem] };
 */
export interface ProviderOptions {
  /** Goes into stored statuses, which find the provider by it after its anchors have changed. Keep it the same. */
  name: string;
  /** The anchors of its WIAs and key attestations. */
  issuance: string[];
  /** The anchors of its status lists. Default: `issuance`. */
  revocation?: string[];
}

/**
 * A sealed list of wallet providers (ETSI TS 119 602). Give either `url` or `jws`.
 *
 * @example
 * const list: TrustedListOptions = { url: listUrl, signers: [sealPem], onError: (error) => log.warn(error) };
 */
export interface TrustedListOptions {
  /** Where to fetch it, when it is first needed and then every `refreshInterval`. */
  url?: string;
  /** The list itself, as a compact JWS. */
  jws?: string;
  /** The certificates, in PEM form, that the list's seal must be or lead to. */
  signers: string[];
  /** Values of `LoTEType` to accept beside the EU's for wallet providers. National sandboxes have their own. */
  types?: string[];
  /** The lowest `LoTESequenceNumber` to accept. The highest one seen is remembered only until the process ends. */
  minSequenceNumber?: number;
  /** Default 3600. */
  refreshInterval?: number;
  /** Hears of each failed attempt to read the list, also while the last good copy still serves. */
  onError?: (error: Error) => void;
}

/** Whom to trust. Any mix will do, and at least one is needed. */
export interface TrustOptions {
  /** Every wallet provider on these lists is trusted. */
  trustedLists?: TrustedListOptions[];
  providers?: ProviderOptions[];
  /** Certificates in PEM form, each of which counts as a provider of its own. A text may hold several. */
  trustAnchors?: string[];
  /** Fetches status lists and trusted lists, for instance through a proxy. */
  fetch?: typeof fetch;
}

export type StatusRule = 'required' | 'optional';

/**
 * The options of `createVerifier`.
 *
 * @example
 * const options: VerifierOptions = {
 *   audience: 'https://issuer.example',
 *   trustedLists: [{ url: listUrl, signers: [sealPem] }],
 * };
 */
export interface VerifierOptions<Rule extends StatusRule = 'required'> extends TrustOptions {
  /** Your authorization server's issuer identifier, which a proof must name as its `aud`. */
  audience: string;
  /** With `optional`, a WIA or key attestation without a status passes, and gives none to store. Default `required`. */
  status?: Rule;
  /** By how many seconds another party's clock may differ. Default 30. */
  clockTolerance?: number;
  /** For how many seconds after its `iat` a proof is accepted. Default 300. */
  maxPopAge?: number;
  /** Caps a status list's `ttl`, in seconds; 0 fetches the list every time. Default 3600. */
  maxStatusListAge?: number;
  /** Default: a bounded store in this process's memory. */
  replayStore?: ReplayStore;
  /** The clock, in milliseconds like `Date.now`. */
  nowMs?: () => number;
}

/** A `NaN` would make every comparison with the clock false, and so let everything pass. */
export function seconds(option: string, value: number): number {
  if (!Number.isFinite(value) || value < 0) throw new TypeError(`${option} must be a number of seconds`);
  return value;
}
