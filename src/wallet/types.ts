// The SDK's public types. Times are in seconds unless a name says otherwise.
import type { PublicJwk } from '../protocol/claims.js';
import type {
  AttestedKeys,
  CredentialProofs,
  KeyAttestationOptions,
  KeyAttestationRequest,
  KeyMaker,
  OwnKey,
  ProofsRequest,
  WalletKey,
} from './credential-types.js';
import type { RevocationCause } from './error.js';
import type { AndroidPlatform, IosPlatform, KeyStore } from './platform.js';

/**
 * Keeps the wallet's state, one text, across restarts. It holds tokens and key aliases, and no private key.
 *
 * @example
 * const storage = {
 *   load: async () => (await AsyncStorage.getItem('wallet')) ?? undefined,
 *   save: (state) => AsyncStorage.setItem('wallet', state),
 * };
 */
export interface WalletStorage {
  load(): Promise<string | undefined>;
  /** Replaces the text whole or not at all, and resolves once it is durable. */
  save(state: string): Promise<void>;
  /** Runs `work` while no other process does. Needed only when several share this storage. */
  lock?<T>(work: () => Promise<T>): Promise<T>;
}

/**
 * Gets a fresh `mdvm_token` for the auth key from an outside MDVM. `sign` is ES256, 64-byte r||s.
 *
 * @example
 * const device = async ({ jwk, sign }) => myMdvm.token(jwk, await sign(await myMdvm.challenge()));
 */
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

/**
 * What `createWallet` takes.
 *
 * @example
 * createWallet({ url: 'https://wallet-provider.example', device, keyStore, storage, batchSize: 20 });
 */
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
  /** How many key attestations are in stock. Absent while there is none. */
  keyAttestations?: number;
  /** Why it is revoked, if the backend has said. */
  revocationCause?: RevocationCause;
}

/**
 * Asks for a WIA for one issuer.
 *
 * @example
 * await wallet.takeWia({ issuer: 'https://issuer.example' });
 */
export interface WiaRequest {
  /** The authorization server's issuer identifier. */
  issuer: string;
  /** `preferred_client_status_period` from the credential issuer's metadata, if it has one. */
  statusPeriod?: number | undefined;
  /** A WIA that this issuer already has, to prove once more. Without it, an unused WIA is handed out. */
  wia?: string | undefined;
  /** With a `wia` whose key is kept: gets a new WIA for that key even if the last one is still good. */
  fresh?: boolean | undefined;
}

export interface HeadersRequest extends WiaRequest {
  /** The issuer's challenge, if it gave one. */
  challenge?: string | null | undefined;
}

/**
 * A WIA with its key, for a framework that makes the proof of possession itself.
 *
 * @example
 * const { wia, clientId, key } = await wallet.takeWia({ issuer });
 * myKeyManagement.add(key.jwk.kid, key.sign);
 */
export interface HeldWia {
  wia: string;
  /** The WIA's `sub`, to send as `client_id`. */
  clientId: string;
  /** It stays the SDK's, and is deleted with the WIA unless `keepKey` is called. Show it to this issuer alone. */
  key: WalletKey;
}

/**
 * The headers of attestation-based client authentication.
 *
 * @example
 * await fetch(tokenEndpoint, { method: 'POST', headers: await wallet.headers({ issuer }), body });
 */
export type AttestationHeaders = {
  'OAuth-Client-Attestation': string;
  'OAuth-Client-Attestation-PoP': string;
};

/**
 * Calls on one saved state run one after another. They reject with a `WalletError`.
 *
 * @example
 * if ((await wallet.status()).account === 'none') show((await wallet.register()).revocationCode);
 */
export interface Wallet {
  /** Registers the device and the wallet. After a failure, call it again. */
  register(): Promise<Registration>;
  /** What the wallet knows, without asking the backend. */
  status(): Promise<WalletStatus>;
  /** Adds one batch to the stock, of `count` WIAs or else `batchSize`. */
  refill(count?: number): Promise<void>;
  /** The two headers for one request to an issuer. Refills an empty stock first. */
  headers(request: HeadersRequest): Promise<AttestationHeaders>;
  /** Like `headers`, but answers the WIA and its key instead of a proof. */
  takeWia(request: WiaRequest): Promise<HeldWia>;
  /**
   * Keeps the key of a WIA that was handed out, because a refresh token is bound to it. Until `release`, `headers` and
   * `takeWia` accept this `wia` for its issuer however old it is, and get a fresh WIA for the key when one is needed.
   *
   * @example
   * if (tokens.refresh_token) await wallet.keepKey(wia);
   * const weeksLater = await wallet.headers({ issuer, wia });
   */
  keepKey(wia: string): Promise<void>;
  /** Deletes the key of a WIA that was handed out. Unless it is kept, that also happens once the WIA has expired. */
  release(wia: string): Promise<void>;
  /**
   * Makes credential keys and the `proofs` for them that the issuer's metadata asks for, with a key attestation if it
   * wants one. With `makeKey` the app makes the keys, and gets its own objects back.
   *
   * @example
   * const { proofs, keys } = await wallet.credentialProofs({ issuerMetadata, credentialConfigurationId, nonce });
   */
  credentialProofs<Key extends OwnKey>(
    request: ProofsRequest & { makeKey: KeyMaker<Key> },
  ): Promise<CredentialProofs<Key>>;
  credentialProofs(request: ProofsRequest): Promise<CredentialProofs>;
  /**
   * A key attestation and its keys, for a framework that builds the proof itself. Each is handed out once.
   *
   * @example
   * const { keyAttestation, keys } = await wallet.keyAttestation({ count: 5, required, nonce });
   */
  keyAttestation<Key extends OwnKey>(
    request: KeyAttestationRequest & { makeKey: KeyMaker<Key> },
  ): Promise<AttestedKeys<Key>>;
  keyAttestation(request?: KeyAttestationRequest): Promise<AttestedKeys>;
  /** Adds one key attestation to the stock, so that a later `jwt` proof needs no request to the backend. */
  stockKeyAttestation(options?: KeyAttestationOptions): Promise<void>;
  /** Erases the account, which invalidates its WIAs and key attestations, and deletes every key that is the SDK's. */
  delete(): Promise<void>;
  /**
   * Forgets the wallet on this phone and deletes the SDK's keys, whatever the state and without the network. The
   * backend is not told: the account stays, and its revocation code still revokes it. Try `delete` first.
   */
  reset(): Promise<void>;
}
