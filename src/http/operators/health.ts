// What load balancers ask.
import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { ROLES } from '../../keys/keyring.js';
import { freshEachSecond } from '../../status/fresh.js';
import { route } from '../plumbing/route.js';
import type { Service } from '../plumbing/service.js';

const health = { method: 'GET', tag: 'Health', config: { isProbe: true } } as const;
const OK = Type.Object({ status: Type.String({ enum: ['ok'] }) }, { description: 'It does.' });

export function healthRoutes(app: FastifyInstance, { store, keys, clock }: Service): void {
  const probe = freshEachSecond(clock, async () => {
    const inUse = new Set(ROLES.filter((role) => keys.all(role).length > 0).map((role) => keys.current(role, clock())));
    await Promise.all([store.ping(), ...[...inUse].map((key) => key.sign('readiness-probe', {}))]);
    return { status: 'ok' };
  });
  route(
    app,
    { ...health, url: '/healthz', summary: 'Whether the process lives', answers: { 200: OK }, errors: [] },
    () => ({ status: 'ok' }),
  );
  route(
    app,
    {
      ...health,
      url: '/readyz',
      summary: 'Whether it reaches its database and can sign',
      answers: { 200: OK },
      errors: ['DB_UNAVAILABLE', 'HSM_UNAVAILABLE'],
    },
    probe,
  );
}
