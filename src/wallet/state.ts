// What a wallet remembers. Every key is named here before it exists, so that no crash leaves one behind.
import { parseObject } from './encoding.js';
import { WalletError } from './error.js';

export interface Device {
  authAlias: string;
  /** Absent with an outside MDVM. */
  mdvmWiId?: string;
  appAttestKeyId?: string;
  mdvmToken?: string | undefined;
}

export interface StoredWia {
  wia: string;
  alias: string;
  /** The last time at which it is worth handing out. */
  usableUntil: number;
  exp: number;
  /** `client_status.exp`. */
  statusExp: number;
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
export function parseState(text: string | null | undefined, url: string): State {
  const empty: State = { version: 1, url, revoked: false, wias: [], aliases: [], clock: { offset: 0, measuredAt: 0 } };
  if (text === undefined || text === null) return empty;
  const saved = parseObject(text);
  if (saved?.version !== 1 || !Array.isArray(saved.wias) || !Array.isArray(saved.aliases)) {
    throw new WalletError('STATE_UNREADABLE', 'the saved state is damaged, or from a newer version');
  }
  if (saved.url === url) return { ...empty, ...saved };
  if (saved.device) throw new WalletError('STATE_UNREADABLE', `the saved state belongs to ${saved.url}`);
  return { ...empty, aliases: saved.aliases };
}
