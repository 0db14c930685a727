// A server as a process: its log, its signals and its workers, from the start to the exit.
import cluster from 'node:cluster';
import type { Logger } from 'pino';
import { Registry } from 'prom-client';
import { causeOf } from '../config/input-error.js';
import { listenerUrl, loadSettings, type Settings, settingsFrom } from '../config/settings.js';
import { sandboxFile, trustAnchorPath } from '../keys/sandbox.js';
import { openLog, type ProcessLog } from './log.js';
import { startServer } from './server.js';
import { reportMetricsToPrimary, Workers } from './workers.js';

const CONSOLE_PORT = 9090;
/** How long a server that has stopped waits for the log's reader. */
const LAST_LINES_MS = 2000;

export interface Addresses {
  url: string;
  publicUrl: string;
  trustAnchor: string;
  adminUrl?: string;
  /** Where the sandbox keeps the token that it made. */
  adminTokenFile?: string;
}

export interface RunOptions {
  config?: string;
  /** What a sandbox shows on a terminal once it listens. */
  greeting(addresses: Addresses): string;
}

function announce(settings: Settings, makesToken: boolean, log: Logger): Addresses {
  const url = listenerUrl(settings.listen, Boolean(settings.tls));
  const adminUrl = settings.admin && listenerUrl(settings.admin, Boolean(settings.admin.tls));
  const trustAnchor = trustAnchorPath(settings);
  const adminTokenFile = makesToken ? sandboxFile(settings, 'admin-token') : undefined;
  log.info({ mode: settings.mode, url, admin_url: adminUrl, workers: settings.workers }, 'listening');
  if (settings.mode === 'sandbox') {
    const warning = 'This is a SANDBOX. It trusts simulated phones, so its WIAs prove nothing.';
    log.warn({ trust_anchor: trustAnchor, admin_token_file: adminTokenFile }, warning);
  }
  return { url, publicUrl: settings.public_url, trustAnchor, adminUrl, adminTokenFile };
}

function withConsole(settings: Settings, port: number): Settings {
  const { admin } = settingsFrom({ mode: 'sandbox', admin: { port: CONSOLE_PORT } });
  return { ...settings, admin: admin && { ...admin, port } };
}

async function serveUntilStopped({ config, greeting }: RunOptions, output: ProcessLog): Promise<void> {
  const { log, dropped, stderr } = output;
  const given = loadSettings(config);
  const addsConsole = config === undefined && given.mode === 'sandbox' && !given.admin;
  const settings = addsConsole ? withConsole(given, given.listen.port === CONSOLE_PORT ? 0 : CONSOLE_PORT) : given;
  log.level = settings.log.level;
  const workers = cluster.isPrimary && settings.workers > 1 ? new Workers(log) : undefined;
  const role = workers ? 'primary' : cluster.isWorker ? 'worker' : undefined;
  const ownMetrics = new Registry();
  ownMetrics.registerMetric(dropped);
  const workerMetrics = workers && (async () => `${await workers.metrics()}\n${await ownMetrics.metrics()}`);

  // Signals that come during the start wait for it, and reloads run one after the other.
  const stopSignal = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const started = startServer(settings, { log, role, workerMetrics, mayMoveAdmin: addsConsole });
  let reloads: Promise<unknown> = started.catch(() => {});
  process.on('SIGHUP', () => {
    reloads = reloads.then(async () => {
      try {
        const { reload, service } = await started;
        const changed = loadSettings(config);
        await reload(addsConsole ? { ...changed, admin: service.settings.admin } : changed);
        workers?.reload();
        log.info('reloaded');
      } catch (error) {
        log.error(`the reload failed, so nothing has changed: ${causeOf(error)}`);
      }
    });
  });

  const server = await started;
  try {
    const { registry } = server.service.traffic;
    if (role === 'worker') reportMetricsToPrimary(registry);
    if (role === undefined) registry.registerMetric(dropped);
    await workers?.start(settings.workers);
    if (cluster.isPrimary) {
      const { admin } = settings;
      const makesToken = admin !== undefined && !admin.token && admin.operators.length === 0;
      const addresses = announce(server.service.settings, makesToken, log);
      if (settings.mode === 'sandbox' && process.stderr.isTTY) stderr.write(greeting(addresses));
    }
    await stopSignal;
    log.info('draining');
  } finally {
    await workers?.stop();
    await server.close();
  }
}

/** Serves until SIGTERM or SIGINT. The process ends soon after, whether or not anyone reads its output. */
export async function runServer(options: RunOptions): Promise<void> {
  try {
    await serveUntilStopped(options, openLog());
  } finally {
    cluster.worker?.disconnect();
    setTimeout(() => process.exit(), LAST_LINES_MS).unref();
  }
}
