// The listener that operators reach. Nothing on it is served without a credential.
import type { FastifyInstance } from 'fastify';
import { prometheusContentType } from 'prom-client';
import type { AdminSettings } from '../../config/schema/index.js';
import { newListener } from '../plumbing/listener.js';
import { describeApi } from '../plumbing/openapi.js';
import type { Service } from '../plumbing/service.js';
import { type Access, checkSameOrigin } from './access.js';
import { apiRoutes } from './api.js';
import { consoleRoutes } from './console/routes.js';
import { gauges } from './metrics.js';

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

  app.addHook('onRequest', async (request) => {
    checkSameOrigin(request);
    const { url, config } = request.routeOptions;
    // The console's routes ask for a session themselves. The API never takes one, so no page can be made to call it.
    const isReference = url === '/docs' || url === '/openapi.json';
    if (config?.isConsole || (isReference && access.sessionOf(request))) return;
    if (url === '/metrics') access.checkMayReadMetrics(request);
    else access.operatorOf(request);
  });

  await describeApi(app, 'Operator API', PURPOSE, {
    components: { securitySchemes: { operator: { type: 'http', scheme: 'bearer' } } },
    security: [{ operator: [] }],
  });
  apiRoutes(app, service, access);
  consoleRoutes(app, service, access);
  app.get('/metrics', { schema: { hide: true } }, async (_request, reply) => {
    const parts = await Promise.all([counters(), gauges(service)]);
    return reply.type(prometheusContentType).send(parts.join('\n'));
  });
  return app;
}
