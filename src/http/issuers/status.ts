// What issuers read: status lists and keys.
import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { Refusal } from '../../protocol/codes.js';
import { STATUS_LISTS_PATH } from '../../status/allocator.js';
import { lifetimeFor, type StatusListToken } from '../../status/published-list.js';
import { example, noContent, route } from '../plumbing/route.js';
import type { Service } from '../plumbing/service.js';
import { content, discovery, OPEN } from './discovery.js';
import { sandboxRoutes } from './sandbox.js';

const ACCEPTS_GZIP = /\bgzip\b(?! *; *q=0(\.0*)? *(,|$))/i;

/** Another replica's clock may be this far ahead. */
const CLOCK_SKEW = 5;

/** A tag holds its token's `exp`, so any replica can tell whether the client's copy is valid, and for another `ttl`. */
function stillGoodTag(ifNoneMatch = '', token: StatusListToken, ttl: number, now: number): string | undefined {
  const isGood = (left: number): boolean => left > 2 * ttl && left <= lifetimeFor(ttl) + CLOCK_SKEW;
  const tags = [...ifNoneMatch.matchAll(/"([\w-]+)\.(\d+)"/g)];
  return tags.find(([, digest, exp]) => digest === token.digest && isGood(Number(exp) - now))?.[0];
}

export function statusRoutes(app: FastifyInstance, service: Service): void {
  const { publisher, keys, settings, clock } = service;
  const { ttl } = settings.status;

  route(
    app,
    {
      ...discovery,
      url: `${STATUS_LISTS_PATH}/:name`,
      summary: 'Get a status list',
      description:
        'An IETF Token Status List with one bit an entry, where 1 is invalid. Take the URL from the WIA. It has an ETag. Only the present state is served, so a `time` parameter gets 501.',
      params: Type.Object({ name: Type.String({ description: "The list's name." }) }),
      answers: {
        200: content('The signed list.', 'application/statuslist+jwt'),
        304: noContent('The copy that If-None-Match names is still good.'),
      },
      errors: ['NOT_FOUND', 'NOT_IMPLEMENTED', 'DB_UNAVAILABLE', 'HSM_UNAVAILABLE', 'OVERLOADED'],
    },
    async (request, reply) => {
      reply.headers(OPEN).header('vary', 'accept-encoding');
      // Or a caller that asks about the past would take today's list for the answer.
      if (Object.hasOwn(request.query as object, 'time')) {
        throw new Refusal('NOT_IMPLEMENTED', 'earlier states of a list are not kept; ask without the time parameter');
      }
      const token = await publisher.token((request.params as { name: string }).name);
      const stillGood = stillGoodTag(request.headers['if-none-match'], token, ttl, clock());
      reply.headers({
        etag: `W/${stillGood ?? `"${token.digest}.${token.exp}"`}`,
        'cache-control': `public, max-age=${ttl}`,
      });
      reply.code(stillGood ? 304 : 200);
      if (stillGood) return undefined;
      reply.type('application/statuslist+jwt');
      if (!ACCEPTS_GZIP.test(request.headers['accept-encoding'] ?? '')) return token.jwt;
      reply.header('content-encoding', 'gzip');
      return token.gzipped;
    },
  );

  // A browser asks first when a script sends If-None-Match.
  app.options(`${STATUS_LISTS_PATH}/:name`, { schema: { hide: true } }, (_request, reply) => {
    reply
      .code(204)
      .headers({ ...OPEN, 'access-control-allow-headers': 'if-none-match', 'access-control-max-age': 86_400 })
      .send();
  });

  route(
    app,
    {
      ...discovery,
      url: STATUS_LISTS_PATH,
      summary: 'List all status lists',
      answers: {
        200: Type.Object(
          {
            status_lists: Type.Array(
              Type.String(),
              example('Their URLs.', [`${settings.public_url}${STATUS_LISTS_PATH}/5c0e7a91d24b63f8a0`]),
            ),
          },
          { description: 'The lists.' },
        ),
      },
      errors: ['DB_UNAVAILABLE', 'OVERLOADED'],
    },
    async (_request, reply) => {
      reply.headers(OPEN);
      return { status_lists: await publisher.uris() };
    },
  );

  route(
    app,
    {
      ...discovery,
      url: '/.well-known/jwks.json',
      summary: 'Get the keys that sign WIAs',
      description: 'Current, recent and coming ones. Trust comes from the certificate chain, not from this list.',
      answers: {
        200: Type.Object(
          {
            keys: Type.Array(
              Type.Object({}),
              example('JWKs with kid and x5c.', [{ kty: 'EC', crv: 'P-256', x: '…', y: '…', kid: '…', x5c: ['…'] }]),
            ),
          },
          { description: 'A JWK set.' },
        ),
      },
      errors: [],
    },
    (_request, reply) => {
      reply.headers({ ...OPEN, 'cache-control': 'public, max-age=300' });
      return { keys: keys.all('wia').map(({ jwk, kid, x5c }) => ({ ...jwk, kid, use: 'sig', alg: 'ES256', x5c })) };
    },
  );

  if (settings.mode === 'sandbox') sandboxRoutes(app, service);
}
