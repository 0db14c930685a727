import { existsSync, mkdtempSync, rmdirSync, statfsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf } from '../../config/input-error.js';
import type { Settings } from '../../config/settings.js';
import { readClock } from '../../core/clock-doubts.js';
import { systemClock } from '../../protocol/time.js';
import type { Database } from '../../store/database.js';
import { databaseTime, Horizon } from '../../store/horizon.js';
import { SCHEMA_VERSION, storedVersion } from '../../store/migrations.js';
import { layoutOf } from '../../store/partitions.js';
import { durabilityOf, tryMigrating, tryWriting } from '../../store/probe.js';
import { openDatabase, sqlitePath } from '../../store/store.js';
import { storedDuties } from './duties.js';
import { type Check, type Finding, warnings } from './finding.js';

const MIB = 1024 * 1024;
const LOW_SPACE_MIB = 256;

/** Of the folder itself, or of the one that it would be made in. */
function folderFindings(folder: string): Finding[] {
  if (!existsSync(folder)) return folderFindings(dirname(folder));
  try {
    rmdirSync(mkdtempSync(join(folder, '.check-')));
  } catch (error) {
    return [['failed', `nothing can be written in ${folder}: ${messageOf(error)}`]];
  }
  const { bavail, bsize } = statfsSync(folder);
  const free = Math.floor((bavail * bsize) / MIB);
  return warnings([[free < LOW_SPACE_MIB, `${folder} has ${free} MiB left; on a full disk nobody can revoke`]]);
}

async function findings(database: Database, settings: Settings): Promise<Finding[]> {
  const { mode } = settings;
  const version = await storedVersion(database, mode);
  const isCurrent = version === SCHEMA_VERSION;
  await database.transaction([], (tx) => (isCurrent ? tryWriting : tryMigrating)(tx, database.dialect));
  const { doubts } = await readClock(systemClock, async () =>
    isCurrent ? new Horizon(database).read() : { horizon: undefined, databaseTime: await databaseTime(database) },
  );
  const { syncs, hasStandby } = await durabilityOf(database);
  const isPlain = version > 0 && (await layoutOf(database, database.dialect))?.isPartitioned === false;
  const next = isCurrent ? '' : `; the next start migrates it to ${SCHEMA_VERSION}`;
  return [
    ['ok', `${database.dialect}, version ${version}${next}`],
    ...[...doubts.values()].map((doubt): Finding => ['warning', doubt]),
    ...warnings([
      [
        isPlain,
        'status entries are not partitioned, so they expire row by row; run `migrate` beside the running servers',
      ],
      [!syncs, 'fsync is off, so a power cut loses revocations'],
      [hasStandby === false, 'there is no synchronous standby, so a failover is as unsafe as restoring a backup'],
    ]),
    ...(isCurrent ? await storedDuties(database, settings, systemClock()) : []),
  ];
}

export const databaseCheck: Check = async (settings) => {
  const folder = settings.database_url ? [] : folderFindings(settings.data_dir);
  if (folder.some(([result]) => result === 'failed')) return folder;
  if (!settings.database_url && !existsSync(sqlitePath(settings)))
    return [['ok', `the first start makes ${sqlitePath(settings)}`], ...folder];
  const database = await openDatabase(settings);
  try {
    return [...(await findings(database, settings)), ...folder];
  } finally {
    await database.close();
  }
};
