// Test files share a process, since loading the server's libraries takes longer than most files' tests.
// Each file still gets the project's modules anew, and leaves no mock behind.
import { afterAll, vi } from 'vitest';

vi.resetModules();

afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});
