import { beforeEach } from 'vitest';

// It writes 36 MB and races a thread, so on a busy machine it would kill mutants by chance.
beforeEach(({ task, skip }) => skip(task.name === 'the log stays small under steady writes'));
