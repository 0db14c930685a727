import type { Logger } from 'pino';
import type { Backend } from '../../backend/backend.js';
import type { FleetCounts } from '../../backend/fleet-counts.js';
import type { SweepJobs } from '../../backend/sweep-jobs.js';
import type { Parts } from '../../core/parts.js';
import type { Mdvm } from '../../mdvm/mdvm.js';
import type { Publisher } from '../../status/publisher.js';
import type { Traffic } from './traffic.js';

/** Everything that the fronts call. */
export interface Service extends Parts {
  backend: Backend;
  mdvm: Mdvm;
  publisher: Publisher;
  sweeps: SweepJobs;
  fleet: FleetCounts;
  traffic: Traffic;
  log: Logger;
}
