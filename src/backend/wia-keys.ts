// What the keys of a batch must be, beyond proven.
import type { Parts } from '../core/parts.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { spkiOf } from '../protocol/public-key.js';
import type { Authenticated } from './authenticated.js';

export function checkDistinct(keys: PublicJwk[], authKey: PublicJwk): void {
  // By x alone: a point and its negative are one private key, and would link their WIAs.
  const seen = new Set<string>();
  for (const [i, jwk] of keys.entries()) {
    if (jwk.x === authKey.x)
      throw new Refusal('MALFORMED_WIA_PUB_KEY', `WIA key ${i} is the auth key; make a new key for each WIA`);
    if (seen.has(jwk.x))
      throw new Refusal('MALFORMED_WIA_PUB_KEY', `WIA key ${i} repeats an earlier one; make a new key for each WIA`);
    seen.add(jwk.x);
  }
}

const failure = (description: string): Refusal => new Refusal('KEY_ATTESTATION_FAILURE', description);

/** Chains that are sent are always checked. Only iOS cannot send any. */
export function checkKeyAttestations(
  { settings, evidence, threats }: Parts,
  wallet: Authenticated,
  keys: PublicJwk[],
  chains: string[][] | undefined,
): void {
  if (!chains) {
    if (settings.wia.key_attestation === 'optional' || wallet.token.platform === 'ios') return;
    throw failure(
      'this provider requires an Android Key Attestation chain for each WIA key, in wi_wia_key_attestation',
    );
  }
  if (chains.length !== keys.length)
    throw failure(`wi_wia_key_attestation has ${chains.length} chains for ${keys.length} keys`);
  for (const [i, jwk] of keys.entries()) {
    try {
      const { facts, publicKey, isRealPhone } = evidence.android(
        chains[i] as string[],
        {},
        wallet.challenge,
        wallet.now,
      );
      if (!spkiOf(jwk).equals(publicKey)) throw failure('it attests another key');
      threats.check(facts, wallet.now, isRealPhone);
    } catch (error) {
      throw error instanceof Refusal && error.status < 500
        ? failure(`wi_wia_key_attestation[${i}]: ${error.message}`)
        : error;
    }
  }
}
