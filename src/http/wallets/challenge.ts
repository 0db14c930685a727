import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { route } from '../plumbing/route.js';
import { jwt } from './shapes.js';

/** Each front gives out challenges under its own name. */
export function challengeRoute(
  app: FastifyInstance,
  front: 'wb' | 'wpb' | 'mdvm',
  tag: string,
  create: () => string,
): void {
  const member = `${front}_auth_challenge`;
  route(
    app,
    {
      method: 'POST',
      url: `/v1/${front}/challenge`,
      tag,
      config: { bucket: 'wallet' },
      summary: 'Get a challenge',
      description: 'Needs no body and no authentication. A wallet can use a challenge once for each operation.',
      answers: { 200: Type.Object({ [member]: jwt('Send it back unchanged.') }, { description: 'A challenge.' }) },
      errors: [],
    },
    () => ({ [member]: create() }),
  );
}
