import { checkStatusValue, parseClientStatus, statusEntries } from './client-status.js';
import { VerificationError } from './error.js';
import { isPast, type Timing } from './jwt.js';
import { checkPop } from './pop.js';
import { memoryReplayStore, useUp } from './replay.js';
import { StatusCache } from './status-cache.js';
import { statusAt } from './status-list.js';
import { fetchStatusList } from './status-list-token.js';
import { parseTrustAnchors } from './trust.js';
import type { ClientStatus, Presentation, VerifiedWia, Verifier, VerifierOptions } from './types.js';
import { checkWia } from './wia.js';

/**
 * Makes the credential issuer's side of attestation-based client authentication. Keep one for the life of the
 * process: it holds the status lists and, by default, the proofs that were used. Wrong options throw a `TypeError`.
 *
 * @example
 * const verifier = createVerifier({ trustAnchors: [providerPem], audience: 'https://issuer.example' });
 * const { clientStatus } = await verifier.verify({
 *   wia: request.headers['oauth-client-attestation'],
 *   pop: request.headers['oauth-client-attestation-pop'],
 * });
 * // Daily, for as long as the credential lives:
 * await verifier.checkStatus(clientStatus);
 */
export function createVerifier(options: VerifierOptions): Verifier {
  const { audience, nowMs = Date.now } = options;
  if (typeof audience !== 'string' || audience === '') throw new TypeError('audience must be your issuer identifier');
  const anchors = parseTrustAnchors(options.trustAnchors);
  const clock: Timing = { now: () => nowMs() / 1000, tolerance: seconds(options, 'clockTolerance', 30) };
  const popRules = { audience, clock, maxAge: seconds(options, 'maxPopAge', 300) };
  const listRules = { fetch: options.fetch, clock, maxAge: seconds(options, 'maxStatusListAge', 3600) };
  const replayStore = options.replayStore ?? memoryReplayStore(clock.now);
  const lists = new StatusCache(clock.now);

  async function verify(presentation: Presentation): Promise<VerifiedWia> {
    const wia = await checkWia(presentation.wia, anchors, audience, clock);
    if (presentation.clientId !== undefined && presentation.clientId !== wia.sub) {
      throw new VerificationError('CLIENT_ID_MISMATCH', "the request's client_id is not the WIA's sub");
    }
    const pop = await checkPop(presentation, wia, popRules);
    // Only now is the network asked: a trusted provider named the address, and the WIA's holder is calling.
    const entries = statusEntries(wia);
    for (const entry of entries) await checkStatus(entry);
    await useUp(pop, wia.keyThumbprint, replayStore, clock);
    return { clientId: wia.sub, keyThumbprint: wia.keyThumbprint, clientStatus: entries[0], claims: wia.claims };
  }

  async function checkStatus(clientStatus: ClientStatus): Promise<void> {
    const { uri, idx, exp, trustAnchor } = parseClientStatus(clientStatus);
    // One provider must not speak for another's wallets.
    const sameAnchor = anchors.filter((anchor) => anchor.id === trustAnchor);
    if (sameAnchor.length === 0) {
      throw new VerificationError('WIA_UNTRUSTED', "the WIA's trust anchor is not trusted now");
    }
    if (isPast(exp, clock)) throw new VerificationError('STATUS_EXPIRED', 'the provider no longer keeps this status');
    const list = await lists.get(`${trustAnchor} ${uri}`, () => fetchStatusList(uri, sameAnchor, listRules));
    checkStatusValue(statusAt(list, idx));
  }

  return { verify, checkStatus };
}

/** A `NaN` would make every comparison with the clock false, and so let everything pass. */
function seconds(
  options: VerifierOptions,
  name: 'clockTolerance' | 'maxPopAge' | 'maxStatusListAge',
  fallback: number,
): number {
  const value = options[name] ?? fallback;
  if (!Number.isFinite(value) || value < 0) throw new TypeError(`${name} must be a number of seconds`);
  return value;
}
