import swagger, { type FastifyDynamicSwaggerOptions } from '@fastify/swagger';
import type { FastifyInstance } from 'fastify';
import { PACKAGE } from '../../config/package.js';
import { type Html, sendPage } from './html.js';
import { type OpenApi, reference } from './reference.js';

const CONVENTIONS =
  'Bodies are JSON, up to 1 MiB. Every error is {code, description, timestamp, trace_id}, and the description names the cause. A request that is refused with a 4xx changes nothing.';

/** Serves /openapi.json and /docs, made from the routes that are added after this. */
export async function describeApi(
  app: FastifyInstance,
  title: string,
  purpose: string,
  extras: FastifyDynamicSwaggerOptions['openapi'],
): Promise<void> {
  const info = { title, version: PACKAGE.version, description: `${purpose}\n\n${CONVENTIONS}` };
  await app.register(swagger, { openapi: { openapi: '3.1.0', info, ...extras } });
  let json: string | undefined;
  let page: Html | undefined;
  app.get('/openapi.json', { schema: { hide: true } }, (_request, reply) => {
    json ??= JSON.stringify(app.swagger());
    return reply.type('application/json').send(json);
  });
  app.get('/docs', { schema: { hide: true } }, (_request, reply) => {
    page ??= reference(app.swagger() as unknown as OpenApi);
    return sendPage(reply, title, page);
  });
}
