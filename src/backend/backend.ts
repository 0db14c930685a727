// The wallet backend's rules. Both dialects end here; the numbers are the steps of the issuance flow.
import { randomUUID } from 'node:crypto';
import type { StoreName } from '../config/schema/key-attestation.js';
import { checkNotReplayed, checkNotRevoked, checkUnregistered, useOf } from '../core/admission.js';
import type { Parts, Proof } from '../core/parts.js';
import { checkNotCompromised } from '../devices/compromise.js';
import { Challenges } from '../keys/challenges.js';
import { type PublicJwk, TYP } from '../protocol/claims.js';
import { Refusal, type RevocationCause } from '../protocol/codes.js';
import { negativeOf, thumbprintOf } from '../protocol/public-key.js';
import { hashRevocationCode, newRevocationCode } from '../protocol/revocation-code.js';
import { type Allocation, Allocator } from '../status/allocator.js';
import { unavailable } from '../store/database.js';
import { LeaseLost } from '../store/issuances.js';
import type { ChallengeUse, KeyState } from '../store/key-state.js';
import { type Authenticated, checkAccount, checkDeviceExists, checkQuota, QuotaExceeded } from './authenticated.js';
import {
  checkKeyStorage,
  type KeyAttestationRequest,
  keyAttestationClaims,
  keyAttestationTimes,
} from './key-attestation.js';
import type { MdvmTrust } from './mdvm-trust.js';
import { checkDistinct, checkWiaKeyChains } from './wallet-keys.js';
import { isLongPeriod, wiaClaims, wiaTimes } from './wia.js';

export interface IssuanceRequest {
  wbWiId: string;
  keys: PublicJwk[];
  /** Throws unless the request proves possession of key `i`. */
  proof(key: PublicJwk, i: number): void;
  keyAttestations?: string[][];
  preferredStatusPeriod?: number;
}

export class Backend {
  readonly #parts: Parts;
  readonly #trust: MdvmTrust;
  readonly #challenges: Challenges;
  readonly #allocators: [usual: Allocator, long: Allocator];

  constructor(parts: Parts, trust: MdvmTrust) {
    this.#parts = parts;
    this.#trust = trust;
    this.#challenges = new Challenges(TYP.wbChallenge, parts.keys, parts.settings.challenge.ttl);
    const { store, settings } = parts;
    this.#allocators = [new Allocator(store.statusLists, settings), new Allocator(store.statusLists, settings, true)];
  }

  /** Steps 002 to 004. */
  challenge(): string {
    return this.#challenges.create(this.#parts.clock());
  }

  /** Asks no database. */
  async authenticate(challengeText: string, mdvmToken: string, proof: Proof): Promise<Authenticated> {
    const now = this.#parts.clock();
    const challenge = this.#challenges.verify(challengeText, now); // 008
    const token = await this.#trust.verify(mdvmToken, now); // 009
    proof(token.authKey); // 011
    return { thumbprint: thumbprintOf(token.authKey), token, challenge, now };
  }

  async issue(wallet: Authenticated, request: IssuanceRequest): Promise<string[]> {
    const { settings } = this.#parts;
    const { thumbprint, token, challenge, now } = wallet;
    const { keys, preferredStatusPeriod } = request;

    checkDistinct(keys, token.authKey);
    keys.forEach(request.proof); // 013
    checkWiaKeyChains(this.#parts, wallet, keys, request.keyAttestations);

    const signingKey = this.#parts.keys.current('wia', now);
    const times = wiaTimes(settings, {
      now,
      tokenIat: token.iat,
      certificateNotAfter: signingKey.notAfter,
      preferredStatusPeriod,
    });
    const use = useOf(thumbprint, 'issue', challenge, now, keys.length);
    const { uri, indexes } = await this.#record(wallet, request, use, keys.length, times.statusExp);
    const claims = keys.map((jwk, i) => wiaClaims(settings, times, jwk, uri, indexes[i] as number));
    return this.#refundIfFailing(use, Promise.all(claims.map((each) => signingKey.sign(TYP.wia, each)))); // 015, 016
  }

  /** One token and one status entry for all the keys, each of which counts against the quota. */
  async attestKeys(wallet: Authenticated, request: KeyAttestationRequest): Promise<{ jwt: string; store: StoreName }> {
    const { thumbprint, token, challenge, now } = wallet;

    checkDistinct(request.keys, token.authKey, 'attested key');
    const storage = checkKeyStorage(this.#parts, wallet, request);

    const signingKey = this.#parts.keys.current('wia', now);
    const times = keyAttestationTimes(this.#parts.settings, now, signingKey.notAfter, request.preferredStatusPeriod);
    const use = useOf(thumbprint, 'attest-keys', challenge, now, request.keys.length);
    const { uri, indexes } = await this.#record(wallet, request, use, 1, times.statusExp);
    const claims = keyAttestationClaims(request, storage, times, { uri, idx: indexes[0] as number });
    return { jwt: await this.#refundIfFailing(use, signingKey.sign(TYP.keyAttestation, claims)), store: storage.store };
  }

  async register({
    thumbprint,
    token,
    challenge,
    now,
  }: Authenticated): Promise<{ wbWiId: string; revocationCode: string }> {
    const [wbWiId, { code, hash }] = [randomUUID(), newRevocationCode()];
    const admit = (state: KeyState): void => {
      checkNotReplayed(state);
      checkUnregistered(state.account !== undefined);
      checkNotRevoked(state);
      checkDeviceExists(state, token);
    };
    await this.#parts.store.accounts.register(
      {
        use: useOf(thumbprint, 'register', challenge, now),
        mdvm: token,
        negative: thumbprintOf(negativeOf(token.authKey)),
        admit,
      },
      wbWiId,
      hash,
    );
    return { wbWiId, revocationCode: code };
  }

  delete({ thumbprint, challenge, now }: Authenticated, wbWiId: string): Promise<void> {
    const { store, settings } = this.#parts;
    const use = useOf(thumbprint, 'delete', challenge, now);
    return store.accounts.delete({ use, admit: (state) => checkAccount(state, wbWiId) }, now + settings.status.period);
  }

  /** Answers whether this call revoked the wallet, rather than an earlier one. */
  async revoke(typedCode: string): Promise<boolean> {
    const { store, clock } = this.#parts;
    const thumbprint = await store.accounts.keyOfCode(hashRevocationCode(typedCode));
    if (!thumbprint) throw new Refusal('REVOCATION_CODE_NOT_FOUND', 'no wallet has this revocation code');
    const revoked = await store.accounts.revoke([thumbprint], {
      actor: 'owner',
      reason: 'revocation code',
      cause: 'owner',
      at: clock(),
    });
    return revoked.length > 0;
  }

  /** Why the wallet of this code was revoked, where that is known. */
  async revokedFor(typedCode: string): Promise<RevocationCause | undefined> {
    const { accounts } = this.#parts.store;
    const thumbprint = await accounts.keyOfCode(hashRevocationCode(typedCode));
    return thumbprint ? (await accounts.describe(thumbprint)).revokedFor : undefined;
  }

  /** What the stored state must allow. It runs under the key's lock. */
  #admit(state: KeyState, { token, now }: Authenticated, wbWiId: string, charge: number): void {
    const { settings, threats } = this.#parts;
    checkAccount(state, wbWiId); // 010, 012, 014
    checkDeviceExists(state, token);
    if (state.device && !threats.areRecordsStale) {
      checkNotCompromised(state.device);
      threats.check(state.device, now); // 014
    }
    checkQuota(state, charge, settings.limits.wia_per_hour);
  }

  async #refundIfFailing<T>(use: ChallengeUse, signing: Promise<T>): Promise<T> {
    try {
      return await signing;
    } catch (error) {
      // Should the refund fail too, the failed signing is still the thing to report.
      await this.#parts.store.issuances.refund(use).catch(() => {});
      throw error;
    }
  }

  /** The one store call of an issuance. It is durable before anything is signed. */
  async #record(
    wallet: Authenticated,
    request: { wbWiId: string; preferredStatusPeriod?: number },
    use: ChallengeUse,
    positions: number,
    expiresAt: number,
    isRetry = false,
  ): Promise<Allocation> {
    const { store, settings } = this.#parts;
    const allocator = this.#allocators[isLongPeriod(settings, request.preferredStatusPeriod) ? 1 : 0];
    const allocation = await allocator.take(positions, expiresAt, use.at);
    const { listId, listName, firstPosition } = allocation;
    const entry = { listId, listName, firstPosition, positions, expiresAt };
    const admit = (state: KeyState): void => this.#admit(state, wallet, request.wbWiId, use.wias);
    try {
      await store.issuances.record({ use, mdvm: wallet.token, entry, admit });
      return allocation;
    } catch (error) {
      if (error instanceof LeaseLost) {
        for (const each of this.#allocators) each.forget();
        if (isRetry) throw unavailable(error);
        return this.#record(wallet, request, use, positions, expiresAt, true);
      }
      // When the database failed, the commit may still have happened, so its positions stay spent.
      if (error instanceof Refusal && error.code !== 'DB_UNAVAILABLE') allocator.giveBack(allocation);
      if (!(error instanceof QuotaExceeded)) throw error;
      const wait = await store.issuances.secondsUntilFreed(use.thumbprint, error.excess, use.at);
      throw new QuotaExceeded(error.excess, settings.limits.wia_per_hour, wait);
    }
  }
}
