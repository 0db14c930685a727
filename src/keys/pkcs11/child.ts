// The process that talks to one token. A vendor's library may block, hang or crash here without harm to the
// server. After a failure the parent ends this process and starts another, which is the one way to recover
// that works with every library.
import { messageOf } from '../../config/input-error.js';
import { type Handle, loadLibrary } from './library.js';
import { type Answer, type Job, type Request, TokenFault } from './messages.js';
import { perform } from './objects.js';
import { isLoggedIn, Sessions } from './sessions.js';

/** How long signatures under way may delay the logout. */
const DRAIN_MS = 1000;

const idle: Handle[] = [];
const jobs: Job[] = [];
const working = new Set<Promise<void>>();
let sessions: Sessions | undefined;

// The callback takes the error of a parent that has gone.
const answer = (message: Answer): unknown => process.send?.(message, undefined, undefined, () => {});
const kindOf = (error: unknown): TokenFault['kind'] => (error instanceof TokenFault ? error.kind : 'away');

async function work(session: Handle): Promise<void> {
  for (let job = jobs.shift(); job; job = jobs.shift()) {
    try {
      answer({ type: 'result', id: job.id, result: (await perform(session, job)).toString('base64') });
    } catch (error) {
      // A token that has dropped the login hides its private keys too.
      const kind = kindOf(error) === 'key' && !isLoggedIn(session) ? 'away' : kindOf(error);
      answer({ type: 'fault', id: job.id, kind, message: messageOf(error) });
      if (kind !== 'key') return;
    }
  }
  idle.push(session);
}

async function take(request: Request): Promise<void> {
  if (request.task === 'open') {
    await loadLibrary(request.access.module);
    sessions = new Sessions(request);
    answer({ type: 'found', token: sessions.find(), hasWrongTries: sessions.hasWrongTries() });
  } else if (request.task === 'log-in') {
    idle.push(...(sessions as Sessions).logIn(request.pin));
    answer({ type: 'logged-in' });
  } else {
    jobs.push(request);
    const session = idle.pop();
    if (!session) return;
    const done: Promise<void> = work(session).finally(() => working.delete(done));
    working.add(done);
  }
}

process.on('message', (request: Request) =>
  take(request).catch((error) =>
    answer({ type: 'fault', kind: kindOf(error), message: messageOf(error), hasWrongTries: sessions?.hasWrongTries() }),
  ),
);

// A terminal or systemd signals the whole group, and the server still signs while it drains.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, () => {});

process.on('disconnect', async () => {
  jobs.length = 0;
  await Promise.race([Promise.all(working), new Promise((resolve) => setTimeout(resolve, DRAIN_MS))]);
  const isIdle = working.size === 0;
  sessions?.leave({ isIdle });
  // An orderly exit would wait for the thread that hangs.
  if (isIdle) process.exit();
  else process.kill(process.pid, 'SIGKILL');
});
