// One process of a server: its listeners, its chores, reloading and stopping.
import type { AddressInfo } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { readOutsideMdvms } from '../backend/mdvm-trust.js';
import { causeOf } from '../config/input-error.js';
import type { Settings } from '../config/settings.js';
import { readListFiles } from '../devices/threats.js';
import { Access } from '../http/operators/access.js';
import { adminListener } from '../http/operators/listener.js';
import { drain, readTls, replaceTls } from '../http/plumbing/listener.js';
import type { Service } from '../http/plumbing/service.js';
import { publicListener } from '../http/public.js';
import { loadKeySet } from '../keys/keyring.js';
import { withSandboxKeys } from '../keys/sandbox.js';
import { type Clock, systemClock } from '../protocol/time.js';
import { openService } from './assembly.js';
import { Chores } from './chores.js';

export interface ServerOptions {
  log: Logger;
  clock?: Clock;
  /** With several processes, workers serve the public, and the primary serves the operator and does the chores. */
  role?: 'primary' | 'worker';
  /** The workers' counters, in Prometheus's text form. */
  workerMetrics?: () => Promise<string>;
  /** Nobody asked for the admin listener's port, so any free one will do if it is taken. */
  mayMoveAdmin?: boolean;
}

export interface Server {
  service: Service;
  /** Takes over all that can change while running, or, if any of it is bad, nothing. */
  reload(settings: Settings): Promise<void>;
  close(): Promise<void>;
}

async function listen(
  app: FastifyInstance,
  { host, port }: { host: string; port: number },
  mayMove = false,
): Promise<void> {
  await app.listen({ host, port }).catch((error: NodeJS.ErrnoException) => {
    if (mayMove) return listen(app, { host, port: 0 });
    const cause = error.code === 'EADDRINUSE' ? 'another program uses that port' : error.message;
    throw new Error(`cannot listen on ${host}:${port}: ${cause}`);
  });
}

/** The settings without those that a reload applies. */
function fixedPart({ keys, hsm, tls, challenge, mdvm, admin, events, ...rest }: Settings): object {
  const android = { ...mdvm.android, leaked_keys: undefined };
  return {
    ...rest,
    tls: Boolean(tls),
    challenge: challenge.ttl,
    mdvm: { ...mdvm, android, trust: [], vulnerable_classes: [] },
    admin: [admin?.host, admin?.port, Boolean(admin?.tls)],
  };
}

export async function startServer(given: Settings, options: ServerOptions): Promise<Server> {
  const { log, clock = systemClock, role } = options;
  const service = await openService(given, log, clock);
  const { settings } = service;
  const chores = new Chores(service);
  const listeners: { public?: FastifyInstance; admin?: FastifyInstance } = {};
  const access = settings.admin && new Access(settings.admin, clock);
  let trusted = settings.mdvm.trust;

  async function close(): Promise<void> {
    await Promise.all(Object.values(listeners).map(drain));
    chores.stop();
    await Promise.all([service.sweeps.runner.stop(), service.fleet.runner.stop()]);
    await service.traffic.save().catch((error) => log.warn(`the last activity counts are lost: ${causeOf(error)}`));
    await service.close();
  }

  async function reload(changed: Settings): Promise<void> {
    if (changed.mode !== settings.mode) throw new Error('mode cannot change while running');
    const next = await withSandboxKeys(changed, clock());
    const [publicTls, adminTls] = [next.tls, next.admin?.tls].map((tls) => tls && readTls(tls));
    const lists = readListFiles(next);
    const outside = readOutsideMdvms(next);
    await service.keys.reload(await loadKeySet({ ...next, mdvm: settings.mdvm }, clock()));
    service.threats.replaceFiles(lists);
    // An unchanged JWKS URL keeps its last good copy.
    for (const entry of next.mdvm.trust) {
      const kept =
        entry.jwks_url &&
        trusted.some((old) => isDeepStrictEqual(old, entry)) &&
        service.trust.outside.get(entry.issuer);
      if (kept) outside.set(entry.issuer, kept);
    }
    [service.trust.outside, trusted] = [outside, next.mdvm.trust];
    access?.replaceTokens(next.admin);
    if (publicTls && listeners.public) replaceTls(listeners.public, publicTls);
    if (adminTls && listeners.admin) replaceTls(listeners.admin, adminTls);
    if (role === 'worker') return;
    await chores.replaceWebhooks(next.events.webhooks);
    if (!isDeepStrictEqual(fixedPart(next), fixedPart(settings)))
      log.warn('some changed settings take effect only at the next start');
    await chores
      .refreshRevocationList()
      .catch((error) => log.warn(`reading Google's revocation list failed: ${causeOf(error)}`));
  }

  try {
    chores.startOwn();
    if (role !== 'worker') await chores.startShared();
    if (role !== 'primary') {
      listeners.public = await publicListener(service);
      await listen(listeners.public, settings.listen);
    }
    if (role !== 'worker' && settings.admin && access) {
      listeners.admin = await adminListener(service, settings.admin, access, options.workerMetrics);
      await listen(listeners.admin, settings.admin, options.mayMoveAdmin);
      settings.admin.port = (listeners.admin.server.address() as AddressInfo).port;
    }
  } catch (error) {
    await close();
    throw error;
  }
  return { service, reload, close };
}
