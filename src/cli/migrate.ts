import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { InputError } from '../config/input-error.js';
import { loadSettings, type Settings } from '../config/settings.js';
import { readClock } from '../core/clock-doubts.js';
import { Refusal } from '../protocol/codes.js';
import { DAY, isoTime, systemClock } from '../protocol/time.js';
import type { Attribution } from '../store/audit.js';
import type { Database } from '../store/database.js';
import { Horizon } from '../store/horizon.js';
import { migrate, SCHEMA_VERSION } from '../store/migrations.js';
import { moveToPostgres } from '../store/move.js';
import { layoutOf, partitionEntries, reachOf } from '../store/partitions.js';
import { closeListsAfterRestore } from '../store/restore.js';
import { SqliteDatabase } from '../store/sqlite.js';
import { openDatabase } from '../store/store.js';
import { ACTOR, actorOf, type OperatorOptions, operatorCommand, requireDatabase } from './operator.js';
import { columns, report } from './output.js';

type Options = OperatorOptions & { fromSqlite?: string; afterRestore?: boolean; confirmClock?: boolean };

export function define(program: Command): void {
  operatorCommand(
    program,
    'migrate',
    'create or upgrade the database, move SQLite to PostgreSQL, or make a restored backup safe',
    'migrate --config attester.yaml',
    'migrate --config attester.yaml --from-sqlite attester-data/attester.sqlite',
  )
    .option('--from-sqlite <file>', 'move this database into the empty one at database_url')
    .addOption(
      new Option('--after-restore', 'close the status lists that were in use when the backup was made').conflicts(
        'fromSqlite',
      ),
    )
    .addOption(
      new Option(
        '--confirm-clock',
        "let deletion catch up with this machine's clock, which you have checked",
      ).conflicts('fromSqlite'),
    )
    .option(...ACTOR)
    .action(run);
}

async function partition(database: Database, settings: Settings): Promise<void> {
  const now = systemClock();
  const { horizon = now } = await new Horizon(database).read();
  await partitionEntries(database, reachOf(settings, now, Math.min(now, horizon)));
}

async function move(file: string, target: Database, settings: Settings, options: Options): Promise<void> {
  const sqlite = await SqliteDatabase.open(file, 1000, true).catch((error: unknown) => {
    const isInUse = error instanceof Refusal && /BUSY/.test((error.cause as { code: string }).code);
    throw new InputError(
      `${file}: ${isInUse ? 'a server is using this database; stop it first' : 'this is no SQLite database'}`,
    );
  });
  try {
    await migrate(target, settings.mode);
    await partition(target, settings);
    const rows = await moveToPostgres(sqlite, target, settings.mode);
    report(options, { rows }, [
      ...columns(Object.entries(rows)),
      'Moved. The SQLite file is marked, so that no server starts on it again.',
    ]);
  } finally {
    await sqlite.close();
  }
}

async function setHorizon(database: Database, by: Attribution): Promise<void> {
  const horizon = new Horizon(database);
  const doubt = (await readClock(systemClock, () => horizon.read())).doubts.get('database');
  if (doubt) throw new Error(doubt);
  await horizon.set(by);
}

async function run(options: Options): Promise<void> {
  const settings = loadSettings(options.config);
  const { fromSqlite, afterRestore, confirmClock } = options;
  if (fromSqlite && !settings.database_url) throw new InputError('--from-sqlite needs the setting database_url');
  if (fromSqlite && !existsSync(fromSqlite)) throw new InputError(`${fromSqlite}: there is no such file`);
  if (afterRestore || confirmClock) requireDatabase(settings);
  // The time limit of a request would not do for a whole database.
  const database = await openDatabase(settings, DAY);
  try {
    if (fromSqlite) return await move(fromSqlite, database, settings, options);
    const from = await migrate(database, settings.mode);
    const isPlain = (await layoutOf(database, database.dialect))?.isPartitioned === false;
    // These two are for a bad day, when nothing else should be able to hold them up.
    const partitions = isPlain && !afterRestore && !confirmClock;
    if (partitions) await partition(database, settings);
    const by = { actor: actorOf(options), reason: 'restored from a backup', at: systemClock() };
    const closed = afterRestore ? await closeListsAfterRestore(database, by) : undefined;
    if (confirmClock) await setHorizon(database, { ...by, reason: 'the clock is right' });
    report(options, { from, to: SCHEMA_VERSION, closed_lists: closed }, [
      from === SCHEMA_VERSION
        ? `The database is up to date, at version ${from}.`
        : `Migrated from version ${from} to ${SCHEMA_VERSION}.`,
      ...(partitions && from > 0 ? ['Status entries are now partitioned by expiry.'] : []),
      ...(closed ? [`Closed status lists: ${closed.length}. Now repeat the revocations made since the backup.`] : []),
      ...(confirmClock ? [`Upkeep now deletes what expired before ${isoTime(by.at)}.`] : []),
    ]);
  } finally {
    await database.close();
  }
}
