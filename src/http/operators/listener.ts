// The listener that operators reach. Nothing on it is served without a credential.
import type { FastifyInstance } from 'fastify';
import { prometheusContentType } from 'prom-client';
import type { AdminSettings } from '../../config/schema/index.js';
import { newListener } from '../plumbing/listener.js';
import { describeApi } from '../plumbing/openapi.js';
import type { Service } from '../plumbing/service.js';
import { type Access, checkSameOrigin } from './access.js';
import { apiRoutes } from './api/routes.js';
import { consoleRoutes } from './console/routes.js';
import { gauges } from './metrics.js';
import { checkRight, isReference, type Right, requireRights } from './roles.js';

const PURPOSE =
  "All that the console can do. Each request needs an operator's token, as Authorization: Bearer <token>.";

/** `counters` answers those of all workers, where there are several. */
export async function adminListener(
  service: Service,
  settings: AdminSettings,
  access: Access,
  counters = (): Promise<string> => service.traffic.registry.metrics(),
): Promise<FastifyInstance> {
  const app = newListener(service, settings.tls, false);

  requireRights(app);
  app.addHook('onRequest', async (request) => {
    checkSameOrigin(request);
    const { url, config } = request.routeOptions;
    // The console's routes ask for a session themselves. The API never takes one, so no page can be made to call it.
    const session = config?.isConsole || isReference(url) ? access.sessionOf(request) : undefined;
    if (config?.isConsole && !session) return;
    if (url === '/metrics' && access.holdsMetricsToken(request)) return;
    const { role } = session ?? access.operatorOf(request);
    if (!request.is404) checkRight(role, config.right as Right);
  });

  await describeApi(app, 'Operator API', PURPOSE, {
    components: { securitySchemes: { operator: { type: 'http', scheme: 'bearer' } } },
    security: [{ operator: [] }],
  });
  apiRoutes(app, service, access);
  consoleRoutes(app, service, access);
  app.get('/metrics', { schema: { hide: true }, config: { right: 'read reports' } }, async (_request, reply) => {
    const parts = await Promise.all([counters(), gauges(service)]);
    return reply.type(prometheusContentType).send(parts.join('\n'));
  });
  return app;
}
