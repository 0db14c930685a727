import { onTestFinished } from 'vitest';
import { openDatabase } from '../../src/store/store.js';

/** A second connection to a server's database, for one test. */
export async function databaseOf(server) {
  const database = await openDatabase(server.service.settings);
  onTestFinished(() => database.close());
  return database;
}
