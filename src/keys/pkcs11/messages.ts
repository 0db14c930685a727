// What passes between the server and the process that talks to a token.
import type { ObjectName, TokenAccess } from './uri.js';

/**
 * `away` may pass by itself. `settings` needs the operator, and so does `pin`: the token has refused it.
 * `key` concerns one key, while the token goes on with the others.
 */
export type FaultKind = 'away' | 'settings' | 'pin' | 'key';

export class TokenFault extends Error {
  override readonly name = 'TokenFault';
  readonly kind: FaultKind;

  constructor(kind: FaultKind, message: string) {
    super(message);
    this.kind = kind;
  }
}

export type Task = { object: ObjectName } & ({ task: 'sign'; digest: string } | { task: 'generate' | 'public-keys' });
export type Job = Task & { id: number };

export interface Opening {
  access: Omit<TokenAccess, 'pin'>;
  sessions: number;
  mayWrite: boolean;
}

export type Request = ({ task: 'open' } & Opening) | { task: 'log-in'; pin: string } | Job;

/** `hasWrongTries`: the token says that a wrong PIN was given since the last good login. */
export type Answer =
  | { type: 'found'; token: string; hasWrongTries: boolean }
  | { type: 'logged-in' }
  | { type: 'result'; id: number; result: string }
  | { type: 'fault'; id?: number; kind: FaultKind; message: string; hasWrongTries?: boolean };
