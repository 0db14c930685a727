// The listener that wallets, issuers and people reach.
import type { FastifyInstance } from 'fastify';
import { statusRoutes } from './issuers/status.js';
import { healthRoutes } from './operators/health.js';
import { revocationPage } from './owners/revoke.js';
import { allowOrigins } from './plumbing/cors.js';
import { limitAddresses, limitRequestsInFlight } from './plumbing/guards.js';
import { newListener } from './plumbing/listener.js';
import { describeApi } from './plumbing/openapi.js';
import type { Service } from './plumbing/service.js';
import { sandboxPage } from './sandbox-page.js';
import { SANDBOX_PHONE_PATH, sandboxPhoneRoutes } from './sandbox-phone.js';
import { keyAttestationRoutes } from './wallets/key-attestations.js';
import { mdvmRoutes } from './wallets/mdvm.js';
import { wbRoutes } from './wallets/wb.js';
import { wpbRoutes } from './wallets/wpb.js';

const PURPOSE =
  'A wallet app registers its phone with the MDVM and gets an mdvm_token. With that it registers with the wallet backend, and gets Wallet Instance Attestations (WIAs) and key attestations. Issuers read the status lists.';

const WALLET_PATHS = ['/v1/wb/', '/v1/wpb/', '/v1/mdvm/', SANDBOX_PHONE_PATH];

export async function publicListener(service: Service): Promise<FastifyInstance> {
  const { settings } = service;
  const app = newListener(service, settings.tls, true);
  app.decorate('clock', service.clock);
  limitAddresses(app, settings);
  limitRequestsInFlight(app, settings);
  allowOrigins(app, settings, WALLET_PATHS);
  await describeApi(app, 'Wallet provider API', PURPOSE, { servers: [{ url: settings.public_url }] });
  wbRoutes(app, service);
  keyAttestationRoutes(app, service);
  if (settings.mdvm.enabled) mdvmRoutes(app, service);
  if (settings.wpb.enabled) wpbRoutes(app, service);
  statusRoutes(app, service);
  healthRoutes(app, service);
  revocationPage(app, service);
  sandboxPage(app, settings);
  sandboxPhoneRoutes(app, service);
  return app;
}
