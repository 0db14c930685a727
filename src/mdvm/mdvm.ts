// The built-in MDVM: it registers devices, checks them again at each renewal, and vouches for them with a token.
import { randomUUID } from 'node:crypto';
import { builtInIssuer } from '../config/settings.js';
import { accountNotFound, checkNotReplayed, checkNotRevoked, checkUnregistered, useOf } from '../core/admission.js';
import type { Parts, Proof } from '../core/parts.js';
import type { AndroidEvidence, AppAttestKey } from '../devices/evidence.js';
import { type DeviceClass, violation } from '../devices/policy.js';
import { type Challenge, Challenges } from '../keys/challenges.js';
import { type Platform, type PublicJwk, TYP } from '../protocol/claims.js';
import { importJwk, importSpki, spkiOf, thumbprintOf } from '../protocol/public-key.js';
import { HOUR } from '../protocol/time.js';
import type { DeviceFacts, DeviceRecord } from '../store/device-record.js';
import type { StoredDevice } from '../store/devices.js';
import type { KeyState } from '../store/key-state.js';

/** A request whose challenge is fresh and which the auth key has signed. */
export interface Caller {
  authKey: PublicJwk;
  thumbprint: string;
  challenge: Challenge;
  now: number;
}

export type KnownCaller = Caller & StoredDevice;

export interface AndroidRequest {
  chain: string[];
  reported: DeviceClass;
  playIntegrityToken: string | undefined;
}

export interface Vouched {
  mdvmWiId: string;
  token: string;
  exp: number;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

function checkStillThere(state: KeyState, caller: KnownCaller): DeviceRecord {
  checkNotRevoked(state);
  checkNotReplayed(state);
  if (state.device?.mdvmWiId !== caller.device.mdvmWiId) throw accountNotFound();
  return state.device;
}

export class Mdvm {
  readonly #parts: Parts;
  readonly #challenges: Challenges;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#challenges = new Challenges(TYP.mdvmChallenge, parts.keys, parts.settings.challenge.ttl);
  }

  challenge(): string {
    return this.#challenges.create(this.#parts.clock());
  }

  authenticateNew(challengeText: string, authKey: PublicJwk, proof: Proof): Caller {
    const now = this.#parts.clock();
    const challenge = this.#challenges.verify(challengeText, now);
    proof(authKey);
    return { authKey, thumbprint: thumbprintOf(authKey), challenge, now };
  }

  async authenticate(challengeText: string, mdvmWiId: string, proof: Proof, platform?: Platform): Promise<KnownCaller> {
    const now = this.#parts.clock();
    const challenge = this.#challenges.verify(challengeText, now);
    const stored = UUID.test(mdvmWiId) && (await this.#parts.store.devices.find(mdvmWiId.toLowerCase()));
    if (!stored || (platform && platform !== stored.device.platform)) throw accountNotFound();
    const authKey = importJwk(stored.device.authKey, 'the stored auth key', 'INTERNAL_SERVER_ERROR');
    proof(authKey);
    checkNotRevoked(stored);
    return { ...stored, authKey, challenge, now };
  }

  async registerAndroid(caller: Caller, request: AndroidRequest): Promise<Vouched> {
    const { evidence, threats } = this.#parts;
    const { challenge, now } = caller;
    const { facts, publicKey, isRealPhone, origin } = evidence.android(request.chain, request.reported, challenge, now);
    if (!spkiOf(caller.authKey).equals(publicKey))
      throw violation('the attested key is not wi_mdvm_auth_pubk; install the wallet app again');
    await evidence.playIntegrity(request.playIntegrityToken, facts.app, challenge, now);
    threats.check(facts, now, isRealPhone);
    return this.#register(caller, facts, { origin });
  }

  async registerIos(caller: Caller, attestation: string, assertion: string, reported: DeviceClass): Promise<Vouched> {
    const { evidence, threats } = this.#parts;
    const { authKey, challenge, now } = caller;
    const { facts, key, origin } = evidence.iosAttestation(attestation, authKey, reported, challenge, now);
    const appAttest = evidence.iosAssertion(assertion, key, facts.app, authKey, challenge);
    threats.check(facts, now);
    return this.#register(caller, facts, { appAttest, origin });
  }

  /** The app attests a throwaway key, and `reattestProof` shows that the caller holds it. */
  async renewAndroid(caller: KnownCaller, request: AndroidRequest, reattestProof: Proof): Promise<Vouched> {
    const { evidence, threats, settings } = this.#parts;
    const { challenge, now } = caller;
    let shown: AndroidEvidence;
    try {
      shown = evidence.android(request.chain, request.reported, challenge, now, caller.device.app);
    } catch (refusal) {
      await this.#noteCompromise(caller, request.chain, reattestProof);
      throw refusal;
    }
    reattestProof(importSpki(shown.publicKey, 'the attested key', 'SECURITY_VIOLATION'));
    if (settings.mdvm.android.play_integrity?.when !== 'registration')
      await evidence.playIntegrity(request.playIntegrityToken, shown.facts.app, challenge, now);
    return this.#renew(caller, (device) => {
      const renewed = evidence.androidRenewal(device, shown, request.reported, now);
      threats.check(renewed, now, shown.isRealPhone);
      return renewed;
    });
  }

  /** The assertion is judged under the lock, so that two requests cannot share a counter. */
  renewIos(caller: KnownCaller, assertion: string, reported: DeviceClass): Promise<Vouched> {
    const { evidence, threats } = this.#parts;
    return this.#renew(caller, (device) => {
      const appAttest = evidence.iosAssertion(
        assertion,
        device.appAttest as AppAttestKey,
        device.app,
        device.authKey,
        caller.challenge,
      );
      const renewed = evidence.iosRenewal(device, reported, caller.now);
      threats.check(renewed, caller.now);
      return { ...renewed, appAttest };
    });
  }

  /** A renewal with a new App Attest key, for an iPhone that has lost its own. It is checked as at a registration. */
  reattestIos(caller: KnownCaller, attestation: string, assertion: string, reported: DeviceClass): Promise<Vouched> {
    const { evidence, threats } = this.#parts;
    const { authKey, challenge, now } = caller;
    const shown = evidence.iosAttestation(attestation, authKey, reported, challenge, now);
    const appAttest = evidence.iosAssertion(assertion, shown.key, shown.facts.app, authKey, challenge);
    const renewed = (device: DeviceRecord): Partial<DeviceRecord> => {
      const facts = evidence.iosNewKey(device, shown, now);
      threats.check(shown.facts, now);
      threats.check(facts, now);
      return { ...facts, appAttest };
    };
    return this.#renew(caller, renewed, appAttest.keyId);
  }

  delete(caller: KnownCaller): Promise<void> {
    const { store, settings } = this.#parts;
    const use = useOf(caller.thumbprint, 'mdvm-delete', caller.challenge, caller.now);
    return store.devices.delete(
      { use, admit: (state) => checkStillThere(state, caller) },
      caller.now + settings.status.period,
    );
  }

  async #register(
    caller: Caller,
    facts: DeviceFacts,
    key: Pick<DeviceRecord, 'appAttest' | 'origin'>,
  ): Promise<Vouched> {
    const { authKey, thumbprint, challenge, now } = caller;
    const device = {
      ...facts,
      mdvmWiId: randomUUID(),
      authKey,
      ...key,
      registeredAt: now,
      renewedAt: now,
    };
    const vouched = await this.#vouch(device, now);
    await this.#parts.store.devices.register(
      useOf(thumbprint, 'mdvm-register', challenge, now),
      device,
      (state, knowsAppAttestKey) => {
        checkNotReplayed(state);
        checkUnregistered(state.device !== undefined || knowsAppAttestKey);
        checkNotRevoked(state);
      },
    );
    return vouched;
  }

  /** It uses up the challenge, so that a captured request cannot mark the phone again after a sound renewal. */
  async #noteCompromise(caller: KnownCaller, chain: string[], reattestProof: Proof): Promise<void> {
    const { evidence, store } = this.#parts;
    const { thumbprint, challenge, now } = caller;
    const shown = evidence.androidCompromise(chain, challenge, now, caller.device.app);
    if (!shown) return;
    reattestProof(importSpki(shown.publicKey, 'the attested key', 'SECURITY_VIOLATION'));
    await store.devices.renew(useOf(thumbprint, 'mdvm-renew', challenge, now), (state) => ({
      ...checkStillThere(state, caller),
      compromise: { kind: shown.kind, at: now },
    }));
  }

  async #renew(
    caller: KnownCaller,
    renewed: (device: DeviceRecord) => Partial<DeviceRecord>,
    newKeyId?: string,
  ): Promise<Vouched> {
    const { thumbprint, challenge, now } = caller;
    await this.#parts.store.devices.renew(
      useOf(thumbprint, 'mdvm-renew', challenge, now),
      (state, knowsAppAttestKey) => {
        const device = checkStillThere(state, caller);
        checkUnregistered(knowsAppAttestKey);
        return { ...device, ...renewed(device), compromise: undefined, renewedAt: now };
      },
      newKeyId,
    );
    return this.#vouch(caller.device, now);
  }

  /** A registration signs first: stored without a token, its key could never register again. */
  async #vouch({ mdvmWiId, authKey, platform }: DeviceRecord, now: number): Promise<Vouched> {
    const { keys, settings } = this.#parts;
    const key = keys.current('mdvm', now);
    // The apps renew by `exp`, so it must not promise more than the wallet backend accepts.
    const exp = Math.min(now + HOUR, now + settings.mdvm.max_token_age, key.notAfter);
    const claims = {
      iss: builtInIssuer(settings),
      iat: now,
      exp,
      mdvm_wi_id: mdvmWiId,
      cnf: { jwk: authKey },
      platform,
    };
    return { mdvmWiId, token: await key.sign(TYP.mdvmToken, claims), exp };
  }
}
