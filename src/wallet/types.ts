// The SDK's public types. Times are in seconds unless a name says otherwise.
import type { PublicJwk } from '../protocol/claims.js';
import type { AndroidPlatform, IosPlatform, KeyStore } from './platform.js';

/** Keeps the wallet's state, one text, across restarts. It holds tokens and key aliases, and no private key. */
export interface WalletStorage {
  load(): Promise<string | undefined>;
  /** Replaces the text whole or not at all, and resolves once it is durable. */
  save(state: string): Promise<void>;
  /** Runs `work` while no other process does. Needed only when several share this storage. */
  lock?<T>(work: () => Promise<T>): Promise<T>;
}

/** Gets a fresh `mdvm_token` for the auth key from an outside MDVM. `sign` is ES256, 64-byte r||s. */
export type MdvmTokenProvider = (authKey: {
  jwk: PublicJwk;
  sign(data: Uint8Array): Promise<Uint8Array>;
}) => Promise<string>;

export interface ConnectionOptions {
  /** The backend's `public_url`. */
  url: string;
  /** The time limit of one request, its answer's body included. Default 15. */
  timeout?: number;
  /** The longest pause before a retry. When `Retry-After` asks for more, the call fails at once. Default 10. */
  maxRetryWait?: number;
  fetch?: typeof fetch;
}

export interface WalletOptions extends ConnectionOptions {
  /** Earlier values of `url` for the same backend. A state that was saved under one of them is taken over. */
  formerUrls?: readonly string[];
  keyStore: KeyStore;
  storage: WalletStorage;
  /** The phone, for the backend's own MDVM; or a function that asks an outside MDVM. */
  device: AndroidPlatform | IosPlatform | MdvmTokenProvider;
  /** How many WIAs a refill asks for, or fewer if the backend allows no more. Default 10. */
  batchSize?: number;
  /** Sends a key attestation for each WIA key. Needs an Android `device`. Default: once the backend insists. */
  attestWiaKeys?: boolean;
  /** Asks that status entries be kept this long, or as long as the backend allows, as `preferred_client_status_period`. */
  statusPeriod?: number;
  /** The phone's clock, in milliseconds like `Date.now`. It need not be right. */
  nowMs?: () => number;
}

export interface Registration {
  /** `wb_wi_id` */
  walletId: string;
  /** Show it to the person now: neither the SDK nor the backend keeps it. */
  revocationCode: string;
}

export interface WalletStatus {
  /** `revoked` once the backend has said so. */
  account: 'none' | 'active' | 'revoked';
  walletId: string | undefined;
  /** How many WIAs are ready to be handed out. */
  stock: number;
}

export interface HeadersRequest {
  /** The authorization server's issuer identifier. */
  issuer: string;
  /** The issuer's challenge, if it gave one. */
  challenge?: string | null | undefined;
  /** `preferred_client_status_period` from the credential issuer's metadata, if it has one. */
  statusPeriod?: number | undefined;
  /** A WIA that this issuer already has, to prove once more. Without it, an unused WIA is handed out. */
  wia?: string | undefined;
}

export type AttestationHeaders = {
  'OAuth-Client-Attestation': string;
  'OAuth-Client-Attestation-PoP': string;
};

/** Calls on one storage run one after another. They reject with a `WalletError`. */
export interface Wallet {
  /** Registers the device and the wallet. After a failure, call it again. */
  register(): Promise<Registration>;
  /** What the wallet knows, without asking the backend. */
  status(): Promise<WalletStatus>;
  /** Adds one batch to the stock, of `count` WIAs or else `batchSize`. */
  refill(count?: number): Promise<void>;
  /** The two headers for one request to an issuer. Refills an empty stock first. */
  headers(request: HeadersRequest): Promise<AttestationHeaders>;
  /** Deletes the key of a WIA that was handed out. Otherwise that happens once the WIA has expired. */
  release(wia: string): Promise<void>;
  /** Erases the account, which invalidates its WIAs, and deletes every key. */
  delete(): Promise<void>;
}
