// Looks statuses up in their providers' lists.
import type { JsonObject } from '../protocol/claims.js';
import type { Signed } from './chain.js';
import { checkStatusValue, missing, parseClientStatus, statusEntries } from './client-status.js';
import { hasCode, VerificationError } from './error.js';
import { isPast } from './jwt.js';
import type { Provider } from './providers.js';
import { StatusCache } from './status-cache.js';
import { type StatusList, statusAt } from './status-list.js';
import { type FetchedList, fetchStatusList, type ListRules } from './status-list-token.js';
import { anchorIds, type Origin, type Trust } from './trust.js';
import type { ClientStatus } from './types.js';

/** What a WIA or KA is known to be, once its status holds. */
export interface Standing {
  provider: string | undefined;
  status: ClientStatus | undefined;
}

/** Statuses with the same key have the same list and the same signers for it. */
export function listKey(status: ClientStatus): string {
  return JSON.stringify([status.uri, status.provider, anchorIds(status)]);
}

export class Statuses {
  readonly #trust: Trust;
  readonly #rules: ListRules;
  readonly #isOptional: boolean;
  readonly #cache: StatusCache;

  constructor(trust: Trust, rules: ListRules, isOptional: boolean) {
    this.#trust = trust;
    this.#rules = rules;
    this.#isOptional = isOptional;
    this.#cache = new StatusCache(rules.clock.now);
  }

  /** Checks a token's entries. Among providers that share an anchor, it is the one's who signs its list. */
  async checkToken(
    claims: JsonObject,
    name: 'client_status' | 'key_storage_status',
    origins: Origin[],
  ): Promise<Standing> {
    let refusal: unknown;
    for (const origin of origins) {
      const entries = statusEntries(claims, name, origin);
      if (entries.length === 0 && !this.#isOptional) throw missing(`the name ${name} or status`);
      try {
        for (const entry of entries) await this.check(entry);
        return { provider: origin.provider, status: entries[0] };
      } catch (error) {
        if (!hasCode(error, 'STATUS_LIST_UNTRUSTED')) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  async check(stored: unknown): Promise<void> {
    const status = parseClientStatus(stored);
    const providers = await this.#trust.providersOf(status);
    if (isPast(status.exp, this.#rules.clock)) {
      throw new VerificationError('STATUS_EXPIRED', 'the provider no longer keeps this status');
    }
    // With the anchors in the key, a list is not believed for longer than its signer is.
    const key = `${listKey(status)} ${providers.flatMap(({ revocation }) => revocation.map(({ id }) => id))}`;
    const list = await this.#cache.get(key, () => this.#fetch(status, providers));
    checkStatusValue(statusAt(list, status.idx));
  }

  /** Past the cache, so that a run over all lists neither empties it nor uses up its fetches. */
  async freshList(status: ClientStatus): Promise<StatusList> {
    return (await this.#fetch(status, await this.#trust.providersOf(status))).list;
  }

  #fetch(status: ClientStatus, providers: Provider[]): Promise<FetchedList> {
    // One provider must not speak for another's wallets.
    const checkSigner = (jwt: Signed): Promise<void> => this.#trust.checkListSigner(jwt, status, providers);
    return fetchStatusList(status.uri, checkSigner, this.#rules);
  }
}
