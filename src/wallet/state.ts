// What a wallet remembers. Every key is named here before it exists, so that no crash leaves one behind.
import { parseObject } from './encoding.js';
import { WalletError } from './error.js';

export interface Device {
  authAlias: string;
  /** Absent if only an outside MDVM has ever vouched for the key. */
  mdvmWiId?: string;
  appAttestKeyId?: string;
  mdvmToken?: string | undefined;
  /** The built-in MDVM has the key, but its answer with the id was lost. */
  isIdLost?: boolean;
}

export interface StoredWia {
  wia: string;
  alias: string;
  /** The last time at which it is worth handing out. */
  usableUntil: number;
  exp: number;
  /** `client_status.exp`. */
  statusExp: number;
  /** When it arrived by the backend's clock, and `clock.offset` then. Older states lack it. */
  received?: { at: number; offset: number };
  /** Whom it was handed to. Absent while it is in stock. */
  issuer?: string;
}

export interface State {
  version: 1;
  url: string;
  device?: Device | undefined;
  walletId?: string | undefined;
  revoked: boolean;
  wias: StoredWia[];
  /** Every key that may be in the key store, in use or not. */
  aliases: string[];
  /** The backend's time less the phone's, and the phone's time when that was measured. */
  clock: { offset: number; measuredAt: number };
}

/** A state that cannot be read is never replaced: it may be the only link to an account. */
export function parseState(text: string | null | undefined, url: string, formerUrls: string[]): State {
  const empty: State = { version: 1, url, revoked: false, wias: [], aliases: [], clock: { offset: 0, measuredAt: 0 } };
  if (text === undefined || text === null) return empty;
  const saved = parseObject(text);
  if (saved?.version !== 1 || !Array.isArray(saved.wias) || !Array.isArray(saved.aliases)) {
    throw new WalletError('STATE_UNREADABLE', 'the saved state is damaged, or from a newer version');
  }
  if ([url, ...formerUrls].includes(saved.url as string)) return { ...empty, ...saved, url };
  if (saved.device)
    throw new WalletError(
      'STATE_UNREADABLE',
      `the saved state belongs to ${saved.url}; if the backend has moved, name that in formerUrls`,
    );
  return { ...empty, aliases: saved.aliases };
}
