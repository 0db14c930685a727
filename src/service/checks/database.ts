import { existsSync } from 'node:fs';
import { SCHEMA_VERSION, storedVersion } from '../../store/migrations.js';
import { openDatabase, sqlitePath } from '../../store/store.js';
import { type Check, type Finding, warnings } from './finding.js';

export const databaseCheck: Check = async (settings) => {
  if (!settings.database_url && !existsSync(sqlitePath(settings)))
    return [['ok', `the first start makes ${sqlitePath(settings)}`]];
  const database = await openDatabase(settings);
  try {
    const version = await storedVersion(database, settings.mode);
    const found: Finding = [
      'ok',
      `${database.dialect}, version ${version}${version < SCHEMA_VERSION ? `; the next start migrates it to ${SCHEMA_VERSION}` : ''}`,
    ];
    if (database.dialect === 'sqlite') return [found];
    const [server] = await database.query<{ fsync: string; standbys: string }>(
      "SELECT current_setting('fsync') AS fsync, current_setting('synchronous_standby_names') AS standbys",
    );
    return [
      found,
      ...warnings([
        [server?.fsync !== 'on', 'fsync is off, so a power cut loses revocations'],
        [!server?.standbys, 'there is no synchronous standby, so a failover is as unsafe as restoring a backup'],
      ]),
    ];
  } finally {
    await database.close();
  }
};
