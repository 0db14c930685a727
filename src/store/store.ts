import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from '../config/settings.js';
import { systemClock } from '../protocol/time.js';
import { Accounts } from './accounts.js';
import { Activity } from './activity.js';
import { Audit } from './audit.js';
import { Closure } from './closure.js';
import type { Database } from './database.js';
import { Devices } from './devices.js';
import { Documents } from './documents.js';
import { Events } from './events.js';
import { Horizon } from './horizon.js';
import { Issuances } from './issuances.js';
import { Jobs } from './jobs.js';
import { migrate, SCHEMA_VERSION, storedVersion } from './migrations.js';
import { partitionEntries, type Reach, reachOf, rollPartitions } from './partitions.js';
import { PostgresDatabase } from './postgres.js';
import { WatchedDatabase } from './probe.js';
import { Retention } from './retention.js';
import { SqliteDatabase } from './sqlite.js';
import { StatusLists } from './status-lists.js';
import { dropExpired, dropUnclaimedDevices, resumeInvalidation } from './upkeep.js';

/** All that is stored. Each method is atomic, and means the same on SQLite and on PostgreSQL. */
export interface Store {
  accounts: Accounts;
  issuances: Issuances;
  devices: Devices;
  statusLists: StatusLists;
  documents: Documents;
  audit: Audit;
  activity: Activity;
  horizon: Horizon;
  events: Events;
  retention: Retention;
  closure: Closure;
  jobs: Jobs;
  rollPartitions(reach: Reach): Promise<void>;
  /** These two take a time from `horizon`, and answer whether more may be left. */
  dropExpired(horizon: number): Promise<boolean>;
  dropUnclaimedDevices(horizon: number): Promise<boolean>;
  resumeInvalidation(): Promise<boolean>;
  /** These two throw unless it can be read, and written. */
  probeReading(): Promise<void>;
  probeWriting(): Promise<void>;
  close(): Promise<void>;
}

export const sqlitePath = (settings: Settings): string => join(settings.data_dir, 'attester.sqlite');

export async function openDatabase(settings: Settings, timeout = settings.database.timeout): Promise<Database> {
  if (settings.database_url)
    return new PostgresDatabase(settings.database_url, settings.database.connections, timeout * 1000);
  mkdirSync(settings.data_dir, { recursive: true, mode: 0o700 });
  return SqliteDatabase.open(sqlitePath(settings), timeout * 1000);
}

export function storeOn(given: Database): Store {
  const database = new WatchedDatabase(given);
  return {
    accounts: new Accounts(database),
    issuances: new Issuances(database),
    devices: new Devices(database),
    statusLists: new StatusLists(database),
    documents: new Documents(database),
    audit: new Audit(database),
    activity: new Activity(database),
    horizon: new Horizon(database),
    events: new Events(database),
    retention: new Retention(database),
    closure: new Closure(database),
    jobs: new Jobs(database),
    rollPartitions: (reach) => rollPartitions(database, reach),
    dropExpired: (horizon) => dropExpired(database, horizon),
    dropUnclaimedDevices: (horizon) => dropUnclaimedDevices(database, horizon),
    resumeInvalidation: () => resumeInvalidation(database),
    probeReading: async () => void (await database.query('SELECT 1 FROM status_lists, invalidations LIMIT 1')),
    probeWriting: () => database.probe(),
    close: () => database.close(),
  };
}

/** Opens the database that the settings name, and migrates it if it is older. */
export async function openStore(settings: Settings): Promise<Store> {
  const database = await openDatabase(settings);
  try {
    const version = await storedVersion(database, settings.mode);
    if (version < SCHEMA_VERSION) await migrate(database, settings.mode);
    // Partitioning reads the whole table, so for one that has been in use it is left to `migrate`.
    if (version === 0 && settings.database_url) await partitionEntries(database, reachOf(settings, systemClock()));
  } catch (error) {
    await database.close();
    throw error;
  }
  return storeOn(database);
}
