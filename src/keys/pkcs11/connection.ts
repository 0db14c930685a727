// One child process, from its start through one login to its end.
import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { sha256 } from '../../protocol/encoding.js';
import { type Answer, type FaultKind, type Opening, type Request, TokenFault } from './messages.js';
import { type Refused, takeTurn } from './pin-gate.js';
import { VendorOutput } from './vendor-output.js';

/** For finding the token, and again for the login. A network HSM's library may take many seconds to start. */
export const SLOW_STEP_MS = 30_000;
const LOGOUT_MS = 3000;

export interface Login extends Opening {
  pin: string;
}

export interface Listener {
  loggedIn(): void;
  answered(id: number, outcome: Buffer | TokenFault): void;
  /** The connection has ended, and says nothing more. */
  failed(fault: TokenFault): void;
}

export class Connection {
  /** Whether the token had seen a wrong PIN before this login. */
  hadWrongTries = false;
  readonly #child: ChildProcess;
  readonly #pin: string;
  readonly #isFirst: boolean;
  readonly #listener: Listener;
  readonly #output: VendorOutput;
  readonly #deadline: NodeJS.Timeout;
  #step = 'C_Initialize or the search for the token';
  #endTurn: ((refused?: Refused) => void) | undefined;
  #isEnded = false;

  constructor({ pin, ...opening }: Login, isFirst: boolean, listener: Listener) {
    this.#pin = pin;
    this.#isFirst = isFirst;
    this.#listener = listener;
    this.#output = new VendorOutput(pin);
    this.#deadline = setTimeout(
      () => this.fail('away', `no answer from ${this.#step} in ${SLOW_STEP_MS} ms`),
      SLOW_STEP_MS,
    );
    const child = fork(fileURLToPath(new URL('./child.js', import.meta.url)), {
      execArgv: [],
      // Each session signs on a thread of its own.
      env: { ...process.env, UV_THREADPOOL_SIZE: String(opening.sessions) },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child = child;
    child.stderr?.on('data', (chunk) => this.#output.add(chunk));
    child.on('error', (error) => this.fail('away', error.message));
    // A failure waits one turn of the event loop, for what the library wrote just before.
    child.on('exit', (code, signal) => setImmediate(() => this.fail('away', `its process ended (${signal ?? code})`)));
    child.on('message', (answer: Answer) =>
      answer.type === 'fault' ? setImmediate(() => this.#take(answer)) : this.#take(answer),
    );
    // Timers keep the server alive while it waits; an idle child must not.
    for (const handle of [child, child.channel, child.stderr as Socket | null]) handle?.unref();
    this.send({ task: 'open', ...opening });
  }

  send(request: Request): void {
    // Should the child have gone, its exit says more than this error.
    this.#child.send?.(request, () => {});
  }

  fail(kind: FaultKind, message: string): void {
    if (this.#isEnded) return;
    this.end();
    this.#listener.failed(this.#fault(kind, message));
  }

  /** The child logs out when its channel closes, and is killed if that hangs. */
  end(): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    this.#finishLogin();
    const child = this.#child;
    if (child.exitCode !== null || child.signalCode !== null) return;
    const killer = setTimeout(() => child.kill('SIGKILL'), LOGOUT_MS);
    child.once('exit', () => clearTimeout(killer));
    if (child.connected) child.disconnect();
  }

  #fault(kind: FaultKind, message: string): TokenFault {
    const output = this.#output.text();
    return new TokenFault(kind, `PKCS#11: ${message}${output && `; the library wrote: ${output}`}`);
  }

  #finishLogin(refused?: Refused): void {
    clearTimeout(this.#deadline);
    this.#endTurn?.(refused);
    this.#endTurn = undefined;
  }

  #take(answer: Answer): void {
    if (this.#isEnded) return;
    if (answer.type === 'result') {
      this.#listener.answered(answer.id, Buffer.from(answer.result, 'base64'));
    } else if (answer.type === 'found') {
      void this.#logIn(answer.token, answer.hasWrongTries);
    } else if (answer.type === 'logged-in') {
      this.#finishLogin();
      this.#listener.loggedIn();
    } else if (answer.kind === 'key' && answer.id !== undefined) {
      this.#listener.answered(answer.id, this.#fault(answer.kind, answer.message));
    } else {
      if (answer.kind === 'pin')
        this.#finishLogin({ message: answer.message, isCounted: Boolean(answer.hasWrongTries) });
      this.fail(answer.kind, answer.message);
    }
  }

  async #logIn(token: string, hasWrongTries: boolean): Promise<void> {
    this.hadWrongTries = hasWrongTries;
    this.#step = "another process's C_Login";
    this.#deadline.refresh();
    const pin = sha256(Buffer.from(this.#pin)).toString('base64');
    const turn = await takeTurn({ token, pin, isFreshStart: this.#isFirst && !hasWrongTries });
    if ('refused' in turn) return this.fail('pin', `${turn.refused.message} before, so this PIN is not tried again`);
    if (this.#isEnded) return turn.end();
    this.#endTurn = turn.end;
    this.#step = 'C_Login';
    this.#deadline.refresh();
    this.send({ task: 'log-in', pin: this.#pin });
  }
}
