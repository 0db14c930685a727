// What load balancers ask.
import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { DUTIES, type Duty, probeHealth } from '../../core/health.js';
import { freshEachSecond } from '../../status/fresh.js';
import { example, route } from '../plumbing/route.js';
import type { Service } from '../plumbing/service.js';

const common = { method: 'GET', tag: 'Health', config: { isProbe: true } } as const;
const status = Type.String({ enum: ['ok'] });
/** A replica that can do these two must stay in the load balancer, whatever else has failed. */
const VITAL: Duty[] = ['revocation', 'status_lists'];

export function healthRoutes(app: FastifyInstance, service: Service): void {
  const probe = freshEachSecond(service.clock, () => probeHealth(service));
  route(
    app,
    {
      ...common,
      url: '/healthz',
      summary: 'Whether the process lives',
      answers: { 200: Type.Object({ status }, { description: 'It does.' }) },
      errors: [],
    },
    () => ({ status: 'ok' }),
  );
  const failing = Type.Optional(Type.Array(Type.String(), example('Other duties that fail.', ['device_checks'])));
  route(
    app,
    {
      ...common,
      url: '/readyz',
      summary: 'Whether it can store a revocation and sign a status list',
      querystring: Type.Object({
        for: Type.Optional(Type.String({ enum: DUTIES, description: `Asks for one duty: ${DUTIES.join(', ')}.` })),
      }),
      answers: { 200: Type.Object({ status, failing }, { description: 'It can.' }) },
      errors: ['BAD_REQUEST', 'DB_UNAVAILABLE', 'HSM_UNAVAILABLE'],
    },
    async (request) => {
      const asked = (request.query as { for?: Duty }).for;
      const health = await probe();
      for (const duty of asked ? [asked] : VITAL) if (health.get(duty)) throw health.get(duty);
      const others = DUTIES.filter((duty) => health.get(duty));
      return others.length > 0 ? { status: 'ok', failing: others } : { status: 'ok' };
    },
  );
}
