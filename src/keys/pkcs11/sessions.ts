// Finding a token, logging in to it and leaving it. This runs in the token's own process.
import { messageOf } from '../../config/input-error.js';
import { CKF, CKS, CKU_USER, call, type Handle, type TokenInfo, tryCall } from './library.js';
import { type Opening, TokenFault } from './messages.js';

const WRONG_TRIES = CKF.USER_PIN_COUNT_LOW | CKF.USER_PIN_FINAL_TRY | CKF.USER_PIN_LOCKED;

const unpadded = (text: string): string => text.replace(/[ \0]+$/, '');
const namesOf = (info: TokenInfo): string[] =>
  [info.label, info.serialNumber, info.manufacturerID, info.model].map(unpadded);

function findSlot({ label, serial, manufacturer, model, slotId }: Opening['access']): Handle {
  const matching: Handle[] = [];
  const others: string[] = [];
  const faults: string[] = [];
  const slots = call('C_GetSlotList', true);
  for (const slot of slots) {
    try {
      const info = call('C_GetTokenInfo', slot);
      if (!(info.flags & CKF.TOKEN_INITIALIZED)) continue;
      const actual = [...namesOf(info), String(slot.length === 8 ? slot.readBigUInt64LE() : slot.readUInt32LE())];
      const wanted = [label, serial, manufacturer, model, slotId];
      if (wanted.every((value, i) => value === undefined || value === actual[i])) matching.push(slot);
      else others.push(JSON.stringify(actual[0]));
    } catch (error) {
      faults.push(messageOf(error));
    }
  }
  // With no name to go by, the silent slot may be the one that is meant, and its PIN must not go to another.
  const isNamed = [label, serial, slotId].some((value) => value !== undefined);
  if (matching.length === 1 && (isNamed || faults.length === 0)) return matching[0] as Handle;
  const problem = `${matching.length} tokens match the URI; it must name exactly one`;
  if (matching.length > 1) throw new TokenFault('settings', problem);
  if (faults.length > 0) throw new TokenFault('away', `${problem}, and a slot gives ${faults[0]}`);
  // Only when every slot shows some other token is the name wrong, rather than the token away.
  const isWrongName = others.length > 0 && tryCall('C_GetSlotList', false)?.length === slots.length;
  const present = others.slice(0, 10).join(', ') || 'none';
  throw new TokenFault(isWrongName ? 'settings' : 'away', `${problem} (present: ${present})`);
}

export function isLoggedIn(session: Handle): boolean {
  const state = tryCall('C_GetSessionInfo', session)?.state;
  return state === CKS.RO_USER_FUNCTIONS || state === CKS.RW_USER_FUNCTIONS;
}

export class Sessions {
  readonly #opening: Opening;
  readonly #open: Handle[] = [];
  #slot: Handle | undefined;
  #isInitialized = false;
  #ownsLogin = false;

  constructor(opening: Opening) {
    this.#opening = opening;
  }

  /** Answers a name for the token that is the same whichever URI led to it. */
  find(): string {
    call('C_Initialize', { flags: CKF.OS_LOCKING_OK });
    this.#isInitialized = true;
    this.#slot = findSlot(this.#opening.access);
    return JSON.stringify(namesOf(call('C_GetTokenInfo', this.#slot)));
  }

  hasWrongTries(): boolean {
    return Boolean(this.#slot && (tryCall('C_GetTokenInfo', this.#slot)?.flags ?? 0) & WRONG_TRIES);
  }

  logIn(pin: string): Handle[] {
    const slot = this.#slot as Handle;
    const { flags } = call('C_GetTokenInfo', slot);
    if (flags & CKF.USER_PIN_LOCKED) {
      throw new TokenFault('away', "the PIN is locked (CKF_USER_PIN_LOCKED); unlock it with the vendor's tool");
    }
    if (flags & CKF.USER_PIN_FINAL_TRY) {
      const advice = "none is tried; log in once with the vendor's tool";
      throw new TokenFault('away', `one more wrong PIN locks the token (CKF_USER_PIN_FINAL_TRY), so ${advice}`);
    }
    const mode = CKF.SERIAL_SESSION | (this.#opening.mayWrite ? CKF.RW_SESSION : 0);
    const first = call('C_OpenSession', slot, mode);
    this.#open.push(first);
    try {
      // One login holds for all of an application's sessions with the token.
      call('C_Login', first, CKU_USER, pin);
      this.#ownsLogin = true;
    } catch (error) {
      const message = messageOf(error);
      if (message.startsWith('CKR_PIN_')) throw new TokenFault('pin', message);
      if (!message.startsWith('CKR_USER_ALREADY_LOGGED_IN')) throw error;
    }
    // A token with few sessions left is slower, not broken.
    while (this.#open.length < this.#opening.sessions) {
      const session = tryCall('C_OpenSession', slot, mode);
      if (!session) break;
      this.#open.push(session);
    }
    return this.#open;
  }

  /** A network HSM keeps what a client does not give back. A login that another process made is left to that one. */
  leave({ isIdle }: { isIdle: boolean }): void {
    if (this.#ownsLogin) tryCall('C_Logout', this.#open[0] as Handle);
    for (const session of this.#open) tryCall('C_CloseSession', session);
    // C_Finalize is undefined while another thread is in the library.
    if (this.#isInitialized && isIdle) tryCall('C_Finalize');
  }
}
