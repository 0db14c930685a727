// What WIA keys and credential keys must be, beyond proven.
import type { Parts } from '../core/parts.js';
import type { AndroidEvidence } from '../devices/evidence.js';
import type { PublicJwk } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { spkiOf } from '../protocol/public-key.js';
import type { Authenticated } from './authenticated.js';

export function checkDistinct(keys: PublicJwk[], authKey: PublicJwk, name = 'WIA key'): void {
  // By x alone: a point and its negative are one private key, and would link their tokens.
  const seen = new Set<string>();
  for (const [i, jwk] of keys.entries()) {
    if (jwk.x === authKey.x)
      throw new Refusal('MALFORMED_WIA_PUB_KEY', `${name} ${i} is the auth key; make a new key for each use`);
    if (seen.has(jwk.x))
      throw new Refusal('MALFORMED_WIA_PUB_KEY', `${name} ${i} repeats an earlier one; make a new key for each use`);
    seen.add(jwk.x);
  }
}

export const evidenceFailure = (description: string): Refusal => new Refusal('KEY_ATTESTATION_FAILURE', description);

/** Chain `i` must show key `i`, for this challenge, in a sound phone. `member` is for messages. */
export function checkChains(
  { evidence, threats }: Parts,
  { challenge, now }: Authenticated,
  keys: PublicJwk[],
  chains: string[][],
  member: string,
): AndroidEvidence[] {
  if (chains.length !== keys.length)
    throw evidenceFailure(`${member} has ${chains.length} chains for ${keys.length} keys`);
  return keys.map((jwk, i) => {
    try {
      const shown = evidence.android(chains[i] as string[], {}, challenge, now);
      if (!spkiOf(jwk).equals(shown.publicKey)) throw evidenceFailure('it attests another key');
      threats.check(shown.facts, now, shown.isRealPhone);
      return shown;
    } catch (error) {
      throw error instanceof Refusal && error.status < 500
        ? evidenceFailure(`${member}[${i}]: ${error.message}`)
        : error;
    }
  });
}

/** Chains that are sent are always checked. Only iOS cannot send any. */
export function checkWiaKeyChains(
  parts: Parts,
  wallet: Authenticated,
  keys: PublicJwk[],
  chains: string[][] | undefined,
): void {
  if (chains) checkChains(parts, wallet, keys, chains, 'wi_wia_key_attestation');
  else if (parts.settings.wia.key_attestation === 'required' && wallet.token.platform !== 'ios') {
    throw evidenceFailure(
      'this provider requires an Android Key Attestation chain for each WIA key, in wi_wia_key_attestation',
    );
  }
}
