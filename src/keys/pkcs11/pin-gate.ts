// A token locks after a few wrong PINs. So all logins of a replica take turns, and a PIN that a token has refused is
// not given to it again. The primary process keeps the record, and workers ask it.
import cluster, { type Worker } from 'node:cluster';

export interface Attempt {
  token: string;
  /** A digest, which tells PINs apart. */
  pin: string;
  /** The operator has just loaded the settings, and the token shows no wrong tries. */
  isFreshStart: boolean;
}

/** `isCounted`: the token showed the wrong try in its flags, so it will also show when its count is reset. */
export type Refused = { message: string; isCounted: boolean };
export type Turn = { refused: Refused } | { end(refused?: Refused): void };

type Question = { pinGate: number; attempt?: Attempt; refused?: Refused };

const refusals = new Map<string, Refused>();
const lastInLine = new Map<string, Promise<void>>();

async function ownTurn({ token, pin, isFreshStart }: Attempt): Promise<Turn> {
  const before = lastInLine.get(token);
  let next = (): void => {};
  lastInLine.set(token, new Promise((resolve) => (next = resolve)));
  const name = `${token} ${pin}`;
  // Before the wait: a refusal that comes meanwhile is newer than the flags that this caller saw.
  if (isFreshStart && refusals.get(name)?.isCounted) refusals.delete(name);
  await before;
  const refused = refusals.get(name);
  if (refused) {
    next();
    return { refused };
  }
  return {
    end(outcome) {
      if (outcome) refusals.set(name, outcome);
      next();
    },
  };
}

let lastQuestion = 0;

function turnFromPrimary(attempt: Attempt): Promise<Turn> {
  const pinGate = ++lastQuestion;
  // A worker that has lost its primary is about to end.
  const ask = (question: Question): unknown => process.send?.(question, undefined, undefined, () => {});
  return new Promise((resolve) => {
    process.on('message', function listen(answer: Question) {
      if (answer?.pinGate !== pinGate) return;
      process.off('message', listen);
      resolve(answer.refused ? { refused: answer.refused } : { end: (refused) => ask({ pinGate, refused }) });
    });
    ask({ pinGate, attempt: { ...attempt, isFreshStart: false } });
  });
}

/** Whoever gets a turn must end it. */
export const takeTurn = (attempt: Attempt): Promise<Turn> =>
  cluster.isWorker ? turnFromPrimary(attempt) : ownTurn(attempt);

export function giveTurnsTo(worker: Worker): void {
  const held = new Map<number, (refused?: Refused) => void>();
  worker.on('message', async (question: Question) => {
    if (question?.pinGate === undefined) return;
    const { pinGate, attempt, refused } = question;
    if (!attempt) {
      held.get(pinGate)?.(refused);
      held.delete(pinGate);
      return;
    }
    const turn = await ownTurn(attempt);
    if ('refused' in turn) worker.send({ pinGate, refused: turn.refused });
    else if (!worker.isConnected()) turn.end();
    else {
      held.set(pinGate, turn.end);
      worker.send({ pinGate });
    }
  });
  worker.on('disconnect', () => {
    for (const end of held.values()) end();
  });
}
