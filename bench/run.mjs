// npm run bench [-- part…]. It needs Linux. docs/performance.md explains the figures.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { openDatabase } from '../dist/store/store.js';
import { claimsOf } from '../test/support/jws.js';
import { POSTGRES_BIN, startPostgres } from '../test/support/postgres.js';
import { measureAttestation } from './attestation.mjs';
import { DOOMED_MODEL } from './fleet.mjs';
import { measureKeyAttestation } from './key-attestation.mjs';
import { life } from './life.mjs';
import { lists } from './lists.mjs';
import { atPeak, atRate, call, challengeOf, measure, perRequest, prepare, round } from './load.mjs';
import { migration, revocationCost } from './partitions.mjs';
import { latency, median, say, times, us } from './report.mjs';
import { cpuOf, newServer } from './server.mjs';
import { measureStatuses } from './statuses.mjs';

const CORPUS = process.env.CORPUS_DIR ?? '../shared/corpus';
const SOFTHSM = '/usr/lib/softhsm/libsofthsm2.so';
const ROUND = 4000;

const cost = ({ share, floor, calls, cpu, units, rate }) =>
  `share ${share.toFixed(2)} (${us(floor)} / ${us(cpu)}; ${(calls / cpu).toFixed(2)} without freeing), ${units.toFixed(1)} units, ${Math.round(rate)} requests/s`;

async function cpuPerCall(server, work, count = 20_000) {
  await atPeak(Array(count).fill(server), work);
  const before = server.cpu();
  await atPeak(Array(count).fill(server), work);
  return (server.cpu() - before) / count;
}

/** Tables with their indexes. */
async function bytesOf({ settings }, ...tables) {
  const database = await openDatabase(settings, 600);
  const size = {
    sqlite: 'SELECT sum(pgsize) AS bytes FROM dbstat JOIN sqlite_schema USING (name) WHERE tbl_name = ?',
    postgres: `SELECT coalesce((SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree(name)), pg_total_relation_size(name)) AS bytes
      FROM CAST(? AS regclass) AS name`,
  };
  let bytes = 0;
  for (const table of tables) bytes += (await database.query(size[database.dialect], [table]))[0].bytes;
  await database.close();
  return bytes;
}

async function storage(server, wallets, name) {
  const requests = server.entries.size;
  const [wallet, entry, use] = [
    await bytesOf(server, 'accounts', 'devices', 'mdvm_ids'),
    await bytesOf(server, 'status_entries'),
    await bytesOf(server, 'challenge_uses'),
  ];
  const perEntry = Math.round(entry / (wallets + requests));
  say(
    `Bytes, ${name}`,
    `${Math.round(wallet / wallets)} a wallet; a request ${perEntry} for good and ${Math.round(use / requests)} for an hour`,
  );
}

/** Three runs, each at half the rate of the peak just before it. */
async function atHalfThePeak(server) {
  const runs = [];
  for (let i = 0; i < 3; i++) {
    const peak = perRequest([await round(server, ROUND, { skipFloor: true })]);
    const half = await atRate(server, await prepare(server, 8000, 1), peak.rate / 2);
    runs.push({ ...half, cpuRatio: half.cpu / peak.cpu, tail: half.p99 / half.p50 });
  }
  const of = (name) => median(runs.map((run) => run[name]));
  const each = (name) => runs.map((run) => run[name].toFixed(2)).join(', ');
  say('At half the peak: CPU a request', `${of('cpuRatio').toFixed(2)} times the peak's (${each('cpuRatio')})`);
  say(
    '  p99 against p50',
    `${of('tail').toFixed(1)} times (${each('tail')}); ${latency({ p50: of('p50'), p99: of('p99') })}`,
  );
}

const onPostgres = (work) => async () => {
  if (!POSTGRES_BIN) return say('PostgreSQL', 'skipped: it is not installed');
  const database = await startPostgres({ settings: { max_wal_size: '4GB' } });
  process.on('exit', () => database.process.kill('SIGQUIT'));
  await work(database).finally(database.remove);
};

async function sqlite() {
  const server = await (await newServer(100_000)).start();
  const single = await measure(server, 6, ROUND);
  say('One WIA, SQLite', cost(single));
  say('One unit', us(single.unit));
  await atHalfThePeak(server);
  await storage(server, 100_000, 'SQLite');
  say('Batch of 20, SQLite', cost(await measure(server, 6, 400, { batch: 20 })));
  const attested = await measureKeyAttestation(server, 10);
  say(
    'Key attestation of 10 Android keys',
    `${attested.units.toFixed(0)} units, and its bare cryptography ${(attested.floor / attested.unit).toFixed(0)}; ${us(attested.cpu)}`,
  );
  say('A challenge', us(await cpuPerCall(server, challengeOf)));
  say('An unchanged status list', us(await cpuPerCall(server, ({ uri }) => call(uri))));
  await server.start({ workers: 2 });
  await round(server, ROUND);
  const two = await measure(server, 4, ROUND);
  say('Two workers', `${(two.rate / single.rate).toFixed(2)} times the rate; ${cost(two)}`);
  await server.stop();
}

/** Rounds alternate, so that a drift of the machine hits both alike. */
async function release() {
  if (!process.env.BENCH_RELEASE)
    return say('The release', 'skipped: set BENCH_RELEASE to a built checkout of 72c185f');
  const [today, old] = [await newServer(40_000), await newServer(40_000)];
  // The second version only adds tables and columns, which the first ignores.
  const database = await openDatabase(old.settings);
  await database.query('UPDATE schema_info SET version = 1');
  await database.close();
  await today.start();
  await old.start({}, join(process.env.BENCH_RELEASE, 'dist/cli/main.js'));
  const rounds = [[], []];
  for (let i = 0; i < 8; i++)
    for (const [j, server] of [today, old].entries()) rounds[j].push(await round(server, ROUND, { skipFloor: true }));
  say('One WIA, against the release', times(...rounds.map((all) => perRequest(all.slice(1)).cpu)));
  for (const server of [today, old]) await server.stop();
}

async function postgres(database) {
  const server = await (await newServer(100_000, { database_url: database.url })).start();
  const lsn = () =>
    database
      .run('psql', database.url, '-Atc', "SELECT pg_current_wal_lsn() - '0/0'")
      .then(({ stdout }) => Number(stdout));
  const before = await lsn();
  const single = await measure(server, 6, ROUND, { databaseCpu: () => cpuOf(database.process.pid) });
  say('One WIA, PostgreSQL', `${cost(single)}; the database ${us(single.database)}`);
  say('WAL', `${Math.round(((await lsn()) - before) / server.entries.size)} bytes a request`);
  await atHalfThePeak(server);
  await storage(server, 100_000, 'PostgreSQL');
  await server.stop();
}

async function partitions(database) {
  await revocationCost(database);
  if (process.env.BENCH_RELEASE) await migration(database, process.env.BENCH_RELEASE);
  else say('Migrating', 'skipped: set BENCH_RELEASE to a built checkout of 72c185f');
}

async function hsm() {
  if (!existsSync(SOFTHSM)) return say('SoftHSM', 'skipped: it is not installed');
  const server = await newServer(10_000, { hsm: { module: SOFTHSM, pin: '4711' } });
  const file = (name) => join(server.dir, name);
  const run = (program, line) => execFileSync(program, line.split(' '), { cwd: server.dir, stdio: 'pipe' });
  mkdirSync(file('tokens'));
  writeFileSync(file('softhsm2.conf'), `directories.tokendir = ${file('tokens')}\n`);
  process.env.SOFTHSM2_CONF = file('softhsm2.conf');
  run('softhsm2-util', '--init-token --free --label bench --pin 4711 --so-pin 0815');
  const key = 'pkcs11:token=bench;object=wia';
  server.configure();
  await server.cli('keys', 'new', key, '--subject', 'CN=Signer', '--csr', file('wia.csr'));
  run(
    'openssl',
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=CA -keyout ca.key -out ca.pem',
  );
  run('openssl', 'x509 -req -in wia.csr -CA ca.pem -CAkey ca.key -copy_extensions copy -out wia.pem');
  await server.start({ keys: { wia: [{ key, certificate: file('wia.pem') }] } });
  say('One WIA, SoftHSM', cost(await measure(server, 3, 2000)));
  const batch = await measure(server, 3, 200, { batch: 20 });
  say('Batch of 20, SoftHSM', `${cost(batch)}, ${Math.round(batch.rate * 20)} signatures/s`);
  await server.stop();
}

async function attestation() {
  if (!existsSync(CORPUS)) return say('Attestations', 'skipped: set CORPUS_DIR');
  const server = await (await newServer(2 * ROUND)).start();
  const { unit } = await measure(server, 1, ROUND);
  await server.stop();
  for (const [name, { cold, warm }] of Object.entries(await measureAttestation(CORPUS))) {
    say(`One ${name} attestation`, `cold ${(cold / unit).toFixed(0)} units, warm ${(warm / unit).toFixed(0)} units`);
  }
}

async function statuses() {
  const { statuses, lists, fetches, ratio, addedMiB } = await measureStatuses();
  say(
    `${statuses} statuses in ${lists} lists`,
    `${ratio.toFixed(3)} units each; ${fetches} fetches; memory grew by ${Math.round(addedMiB)} MiB`,
  );
}

async function revokeMany(server) {
  const classes = join(server.dir, 'classes.json');
  writeFileSync(
    classes,
    JSON.stringify({
      entries: [{ id: 'bench', classification: 'UNFIXABLE', affectedClasses: [{ attestationIdModel: DOOMED_MODEL }] }],
    }),
  );
  await server.cli('devices', 'add', '--classes', classes, '--confirm', '--reason', 'bench');
  const requests = await prepare(server, 30_000, 1);
  const start = performance.now();
  let seconds;
  const sweep = server.cli('devices', 'sweep', '--revoke', '--reason', 'bench').finally(() => {
    seconds = (performance.now() - start) / 1000;
  });
  const during = await atRate(server, requests, 250, () => !seconds);
  const { revoked } = await sweep;
  const list = await call(server.uri);
  const bits = inflateSync(Buffer.from(claimsOf(list.toString()).status_list.lst, 'base64url'));
  if (bits.reduce((sum, byte) => sum + byte.toString(2).replaceAll('0', '').length, 0) !== revoked)
    throw new Error('the list lacks a revocation');
  say(
    `Revoking ${revoked} of 1000000`,
    `${seconds.toFixed(0)} s, beside ${during.count} issuances at 250/s: ${latency(during)}`,
  );
  say('Their status list', `${list.length} bytes`);
}

async function scale() {
  const [small, large] = [
    await (await newServer(100_000)).start(),
    await (await newServer(1_000_000, { stride: 4 })).start(),
  ];
  const rounds = { small: [], large: [] };
  const resident = [];
  for (let done = ROUND; done <= 200_000; done += ROUND) {
    // The first rounds alternate, so that a drift of the machine hits both alike.
    if (done <= 10 * ROUND) rounds.small.push(await round(small, ROUND, { skipFloor: true }));
    rounds.large.push(await round(large, ROUND, { skipFloor: true }));
    if (done % 40_000 === 0) resident.push(Math.round(large.residentMb()));
  }
  await small.stop();
  const [few, many] = [rounds.small, rounds.large].map((all) => perRequest(all.slice(1, 10)).cpu);
  say('1000000 wallets against 100000', `${(many / few).toFixed(2)} times the CPU (${us(many)} / ${us(few)})`);
  say('Resident, each 40000 issuances', `${resident.join(', ')} MB`);
  await revokeMany(large);
  await large.stop();
}

const PARTS = {
  sqlite,
  release,
  postgres: onPostgres(postgres),
  lists,
  partitions: onPostgres(partitions),
  life: onPostgres(life),
  hsm,
  attestation,
  statuses,
  scale,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!names.every((name) => Object.hasOwn(PARTS, name)))
  throw new Error(`the parts are ${Object.keys(PARTS).join(', ')}`);
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
process.setMaxListeners(100);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
for (const name of names) await PARTS[name]();
