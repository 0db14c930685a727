// Gives one call at a time the saved state, however many wallet and storage objects lead to it.
import { localId } from './random.js';
import { idOf } from './state.js';
import type { WalletStorage } from './types.js';

/** The end of each line of waiting calls. A line that has run empty is removed. */
const lines = new Map<WalletStorage | string, Promise<unknown>>();

function inLine<T>(key: WalletStorage | string, work: () => Promise<T>): Promise<T> {
  const result = (lines.get(key) ?? Promise.resolve()).then(work);
  const leave = (): void => {
    if (lines.get(key) === end) lines.delete(key);
  };
  const end = result.then(leave, leave);
  lines.set(key, end);
  return result;
}

export interface Turn<T> {
  load(): Promise<string | undefined>;
  work(saved: string | undefined): Promise<T>;
  /** Saves a state with this id, where there is none yet. For work that begins an account. */
  claim?(saved: string | undefined, id: string): Promise<void>;
}

/**
 * Two storage objects cannot be compared, so calls line up by the id in the state that they load. States without an id
 * hold no account and share one line, in which nothing waits for the network.
 */
export function takeTurn<T>(storage: WalletStorage, { load, work, claim }: Turn<T>): Promise<T> {
  async function inLineOf(id: string): Promise<T> {
    const outcome = await inLine(id, async (): Promise<{ result: T } | { id: string }> => {
      const saved = await load();
      if (idOf(saved) !== id) return { id: idOf(saved) };
      if (id || !claim) return { result: await work(saved) };
      const claimed = localId();
      await claim(saved, claimed);
      if (!idOf(await load())) throw new TypeError('storage.load must answer what storage.save was given');
      return { id: claimed };
    });
    return 'result' in outcome ? outcome.result : inLineOf(outcome.id);
  }
  const alone = async (): Promise<T> => inLineOf(idOf(await load()));
  return inLine(storage, () => (storage.lock ? storage.lock(alone) : alone()));
}
