// What a wallet remembers. Every key is named here before it exists, so that no crash leaves one behind.
import { parseObject } from './encoding.js';
import { type RevocationCause, WalletError } from './error.js';

export interface Device {
  authAlias: string;
  /** Absent if only an outside MDVM has ever vouched for the key. */
  mdvmWiId?: string;
  /** Absent on an iPhone while its key is being replaced. */
  appAttestKeyId?: string | undefined;
  mdvmToken?: string | undefined;
  /** The built-in MDVM has the key, but its answer with the id was lost. */
  isIdLost?: boolean;
  /** The key store lists the auth key, but has said that it will never sign again. */
  isKeyInvalid?: boolean;
}

export interface Dated {
  /** The last time at which it is worth handing out. */
  usableUntil: number;
  exp: number;
  /** `client_status.exp`, or `key_storage_status.exp`. */
  statusExp: number;
  /** When it arrived by the backend's clock, and `clock.offset` then. Older states lack it. */
  received?: { at: number; offset: number };
}

export interface StoredWia extends Dated {
  wia: string;
  alias: string;
  /** Whom it was handed to. Absent while it is in stock. */
  issuer?: string;
  /** A refresh token is bound to its key, which stays until the app releases it. */
  isKept?: boolean;
}

/** A key attestation in stock. One that is handed out leaves the state, and so do its keys. */
export interface StoredKa extends Dated {
  ka: string;
  aliases: string[];
  /** Whether the keys were made to need the person. On iOS the KA cannot tell. */
  userAuthentication: boolean;
  /** It has fewer keys than were asked for, because the backend allows no more. */
  isCut: boolean;
}

export interface State {
  version: 1;
  /** Tells this state from others in the process. It never leaves the phone. */
  id?: string | undefined;
  url: string;
  device?: Device | undefined;
  walletId?: string | undefined;
  revoked: boolean;
  revocationCause?: RevocationCause | undefined;
  wias: StoredWia[];
  kas: StoredKa[];
  /** The start of the thumbprint of each key that was last put in a KA. */
  attestedKeys: string[];
  /** Every key of the SDK's that may be in the key store, in use or not. */
  aliases: string[];
  /** The backend's time less the phone's, and the phone's time when that was measured. */
  clock: { offset: number; measuredAt: number };
}

/** Empty if there is none. The first release wrote no id, and its auth key's alias stands in. */
export function idOf(text: string | null | undefined): string {
  const saved = parseObject(text ?? '') as Partial<State> | undefined;
  return String(saved?.id ?? saved?.device?.authAlias ?? '');
}

function emptyState(url: string, id: string): State {
  const clock = { offset: 0, measuredAt: 0 };
  return {
    version: 1,
    id: id || undefined,
    url,
    revoked: false,
    wias: [],
    kas: [],
    attestedKeys: [],
    aliases: [],
    clock,
  };
}

/** Only `reset()` replaces a state that cannot be read: it may be the only link to an account. */
export function parseState(text: string | null | undefined, url: string, formerUrls: string[]): State {
  const empty = emptyState(url, idOf(text));
  if (text === undefined || text === null) return empty;
  const saved = parseObject(text);
  const { wias, aliases, kas = [], attestedKeys = [] } = saved ?? {};
  if (saved?.version !== 1 || ![wias, aliases, kas, attestedKeys].every(Array.isArray)) {
    throw new WalletError('STATE_UNREADABLE', 'the saved state is damaged, or from a newer version');
  }
  if ([url, ...formerUrls].includes(saved.url as string)) return { ...empty, ...saved, url };
  if (saved.device)
    throw new WalletError(
      'STATE_UNREADABLE',
      `the saved state belongs to ${saved.url}; if the backend has moved, name that in formerUrls`,
    );
  return { ...empty, aliases: aliases as string[] };
}

/** An empty state that still names the keys to delete, as far as even a damaged text shows them. */
export function stateAfterReset(text: string | null | undefined, url: string): State {
  const aliases = String(text).match(/wallet-attester-(seed-)?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g) ?? [];
  const attested = parseObject(text ?? '')?.attestedKeys;
  return {
    ...emptyState(url, idOf(text)),
    aliases: [...new Set(aliases)],
    attestedKeys: Array.isArray(attested) ? attested : [],
  };
}
