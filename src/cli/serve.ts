import cluster from 'node:cluster';
import type { Command } from 'commander';
import { type Logger, pino } from 'pino';
import { causeOf } from '../config/input-error.js';
import { listenerUrl, loadSettings, type Settings } from '../config/settings.js';
import { sandboxFile, trustAnchorPath } from '../keys/sandbox.js';
import { type Server, startServer } from '../service/server.js';
import { reportMetricsToPrimary, Workers } from '../service/workers.js';
import { example } from './output.js';

/** Writes a turn's lines together: under load, one system call serves many requests. */
function newLogger({ log }: Settings): Logger {
  const output = pino.destination({ sync: true });
  let lines = '';
  function flush(): void {
    if (lines) output.write(lines);
    lines = '';
  }
  process.on('exit', flush);
  function write(line: string): void {
    // A pipe keeps a write whole only up to 4096 bytes, and workers share one.
    if (lines.length + line.length > 4000) flush();
    if (!lines) setImmediate(flush);
    lines += line;
  }
  return pino({ level: log.level, formatters: { level: (level) => ({ level }) } }, { write });
}

function announce(settings: Settings, log: Logger): void {
  const url = listenerUrl(settings.listen, Boolean(settings.tls));
  const adminUrl = settings.admin && listenerUrl(settings.admin, Boolean(settings.admin.tls));
  log.info({ mode: settings.mode, url, admin_url: adminUrl, workers: settings.workers }, 'listening');
  if (settings.mode !== 'sandbox') return;
  const warning = 'This is a SANDBOX. It trusts simulated phones, so its WIAs prove nothing.';
  log.warn({ trust_anchor: trustAnchorPath(settings) }, warning);
  if (!process.stderr.isTTY) return;
  const makesToken = settings.admin && !settings.admin.token && settings.admin.operators.length === 0;
  const lines = [
    warning,
    `API reference    ${url}/docs`,
    `Revocation page  ${url}/revoke`,
    `Trust anchor     ${trustAnchorPath(settings)}`,
    ...(adminUrl
      ? [
          `Console          ${adminUrl}${makesToken ? `, with the token in ${sandboxFile(settings, 'admin-token')}` : ''}`,
        ]
      : []),
    `Try it           npx wallet-attester demo --url ${settings.public_url}`,
  ];
  setImmediate(() => console.error(`\n  ${lines.join('\n  ')}\n`));
}

async function serve({ config }: { config?: string }): Promise<void> {
  const settings = loadSettings(config);
  const log = newLogger(settings);
  const workers = cluster.isPrimary && settings.workers > 1 ? new Workers(log) : undefined;
  const role = workers ? 'primary' : cluster.isWorker ? 'worker' : undefined;

  // Signals that come during the start wait for it, and reloads run one after the other.
  const stopSignal = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const started = startServer(settings, { log, role, workerMetrics: workers?.metrics });
  let reloads: Promise<unknown> = started.catch(() => {});
  process.on('SIGHUP', () => {
    reloads = reloads.then(async () => {
      try {
        await (await started).reload(loadSettings(config));
        workers?.reload();
        log.info('reloaded');
      } catch (error) {
        log.error(`the reload failed, so nothing has changed: ${causeOf(error)}`);
      }
    });
  });

  const server: Server = await started;
  try {
    if (cluster.isWorker) reportMetricsToPrimary(server.service.traffic.registry);
    await workers?.start(settings.workers);
    if (cluster.isPrimary) announce(settings, log);
    await stopSignal;
    log.info('draining');
  } finally {
    await workers?.stop();
    await server.close();
  }
}

export function define(program: Command): void {
  program
    .command('serve')
    .description('run the backend; without a settings file, a sandbox on 127.0.0.1:8080')
    .option('--config <file>', 'the settings, in YAML or JSON')
    .addHelpText(
      'after',
      `\nSIGHUP reloads keys and lists; SIGTERM drains and stops.\n${example('serve', 'serve --config attester.yaml')}`,
    )
    .action((options) => serve(options).finally(() => cluster.worker?.disconnect()));
}
