// The verifier's public types. Times are seconds since 1970 unless a name says otherwise.

/** Remembers proofs that were accepted. Replicas of an issuer must share one. */
export interface ReplayStore {
  /**
   * Records `id` until at least `keepUntil`, atomically, and answers whether it was new.
   * Throws when it cannot tell or cannot remember.
   */
  add(id: string, keepUntil: number): Promise<boolean>;
}

export interface VerifierOptions {
  /** The wallet providers' certificates in PEM form. A text may hold several. */
  trustAnchors: string[];
  /** Your authorization server's issuer identifier, which a proof must name as its `aud`. */
  audience: string;
  /** By how many seconds another party's clock may differ. Default 30. */
  clockTolerance?: number;
  /** For how many seconds after its `iat` a proof is accepted. Default 300. */
  maxPopAge?: number;
  /** Caps a status list's `ttl`, in seconds; 0 fetches the list every time. Default 3600. */
  maxStatusListAge?: number;
  /** Default: a bounded store in this process's memory. */
  replayStore?: ReplayStore;
  /** Fetches status lists, for instance through a proxy. */
  fetch?: typeof fetch;
  /** The clock, in milliseconds like `Date.now`. */
  nowMs?: () => number;
}

/** What a wallet sent, and what you expect of it. Header values may be passed as your framework gives them. */
export interface Presentation {
  /** The `OAuth-Client-Attestation` header. */
  wia: string | string[] | null | undefined;
  /** The `OAuth-Client-Attestation-PoP` header. */
  pop: string | string[] | null | undefined;
  /** The request's `client_id`, if it has one. It must equal the WIA's `sub`. */
  clientId?: string | undefined;
  /** The challenge you gave out, or a function that recognises yours. Without it, none is required. */
  challenge?: string | ((challenge: string) => boolean | Promise<boolean>) | undefined;
}

/** A WIA's status entry, as plain JSON. Keep it with what you issue, for {@link Verifier.checkStatus}. */
export interface ClientStatus {
  uri: string;
  idx: number;
  /** Until when the provider keeps the entry: `client_status.exp`, or else the WIA's `exp`. */
  exp: number;
  /** Who may sign the list: the SHA-256 of the public key of the WIA's trust anchor, in base64url. */
  trustAnchor: string;
}

export interface VerifiedWia {
  /** The WIA's `sub`. It names the wallet product, not one wallet. */
  clientId: string;
  /** The RFC 7638 thumbprint of `cnf.jwk`, to bind codes and refresh tokens to. */
  keyThumbprint: string;
  clientStatus: ClientStatus;
  /** All of the WIA's claims, for rules of your own. */
  claims: Record<string, unknown>;
}

export interface Verifier {
  /** Checks a WIA, its proof and its status, and uses the proof up. Rejects with a `VerificationError`. */
  verify(presentation: Presentation): Promise<VerifiedWia>;
  /** Resolves if the wallet is still valid. Rejects with a `VerificationError`. */
  checkStatus(clientStatus: ClientStatus): Promise<void>;
}
