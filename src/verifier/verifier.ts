import { VerificationError } from './error.js';
import { soleValue, type Timing } from './jwt.js';
import { verifyProofs } from './key-proofs.js';
import { type StatusRule, seconds, type VerifierOptions } from './options.js';
import { checkPop } from './pop.js';
import { memoryReplayStore, useUp } from './replay.js';
import { checkStatuses } from './status-run.js';
import { Statuses } from './statuses.js';
import { Trust } from './trust.js';
import type { Presentation, VerifiedWia, Verifier } from './types.js';
import { checkWia } from './wia.js';

/**
 * Makes the credential issuer's checks of wallets. Keep one for the life of the process: it holds the trusted lists,
 * the status lists and, by default, the proofs that were used. Wrong options throw a `TypeError`.
 *
 * @example
 * const verifier = createVerifier({
 *   audience: 'https://issuer.example',
 *   trustedLists: [{ url: listUrl, signers: [sealPem] }],
 * });
 * const { clientStatus } = await verifier.verify({
 *   wia: request.headers['oauth-client-attestation'],
 *   pop: request.headers['oauth-client-attestation-pop'],
 * });
 * // Daily, for as long as the credential lives:
 * await verifier.checkStatus(clientStatus);
 */
export function createVerifier<Rule extends StatusRule = 'required'>(options: VerifierOptions<Rule>): Verifier<Rule> {
  const { audience, nowMs = Date.now } = options;
  const status: StatusRule = options.status ?? 'required';
  if (typeof audience !== 'string' || audience === '') throw new TypeError('audience must be your issuer identifier');
  if (status !== 'required' && status !== 'optional') throw new TypeError('status must be "required" or "optional"');
  const tolerance = seconds('clockTolerance', options.clockTolerance ?? 30);
  const clock: Timing = { now: () => nowMs() / 1000, tolerance };
  const popRules = { audience, clock, maxAge: seconds('maxPopAge', options.maxPopAge ?? 300) };
  const maxAge = seconds('maxStatusListAge', options.maxStatusListAge ?? 3600);
  const trust = new Trust(options, clock);
  const statuses = new Statuses(trust, { fetch: options.fetch, clock, maxAge }, status === 'optional');
  const replayStore = options.replayStore ?? memoryReplayStore(clock.now);

  async function verify(presentation: Presentation): Promise<VerifiedWia<'optional'>> {
    const wia = await checkWia(soleValue(presentation.wia), trust, audience, clock);
    const { sub: clientId, keyThumbprint, claims } = wia;
    if ((presentation.clientId ?? clientId) !== clientId) {
      throw new VerificationError('CLIENT_ID_MISMATCH', "the request's client_id is not the WIA's sub");
    }
    const pop = await checkPop(presentation, wia, popRules);
    // Only now is an address from the WIA asked: a trusted provider named it, and the WIA's holder is calling.
    const { provider, status: clientStatus } = await statuses.checkToken(claims, 'client_status', wia.origins);
    await useUp(pop, keyThumbprint, replayStore, clock);
    return { clientId, keyThumbprint, clientStatus, ...(provider && { provider }), claims };
  }

  const verifier: Verifier<'optional'> = {
    verify,
    verifyProofs: (request) => verifyProofs(request, { ...popRules, trust, statuses }),
    checkStatus: (stored) => statuses.check(stored),
    checkStatuses: (items, statusOf) => checkStatuses(items, statusOf, statuses, clock),
  };
  // Unless the rule is `optional`, a token without a status was refused.
  return verifier as Verifier<Rule>;
}
