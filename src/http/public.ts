// The listener that wallets, issuers and people reach.
import type { FastifyInstance } from 'fastify';
import { limitAddresses, limitRequestsInFlight } from './guards.js';
import { newListener } from './listener.js';
import { mdvmRoutes } from './mdvm.js';
import type { Service } from './service.js';
import { healthRoutes, statusRoutes } from './status.js';
import { wbRoutes } from './wb.js';
import { wpbRoutes } from './wpb.js';
import '@fastify/swagger';

export async function publicListener(service: Service): Promise<FastifyInstance> {
  const { settings } = service;
  const app = newListener(service, settings.tls, true);
  await limitAddresses(app, settings);
  limitRequestsInFlight(app, settings);
  wbRoutes(app, service);
  if (settings.mdvm.enabled) mdvmRoutes(app, service);
  if (settings.wpb.enabled) wpbRoutes(app, service);
  statusRoutes(app, service);
  healthRoutes(app, service);
  return app;
}
