// A JSON route is declared once. The declaration validates the request, types the handler and documents the API.
import { type Static, type TSchema, Type } from '@sinclair/typebox';
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { CODES, type Code, Refusal } from '../../protocol/codes.js';
import { parseJsonObject } from '../../protocol/encoding.js';

/** Which per-address limit applies. */
export type Bucket = 'wallet' | 'revocation' | 'simulator';

declare module 'fastify' {
  interface FastifyContextConfig {
    bucket?: Bucket;
    /** For a form, whose refusal must keep what was typed. Otherwise the limit applies before the body is read. */
    limitAt?: 'preHandler';
    /** A probe is answered even under overload. */
    isProbe?: boolean;
  }
}

export interface Route<Body extends TSchema> {
  method: 'GET' | 'POST' | 'DELETE';
  url: string;
  tag: string;
  summary: string;
  description?: string;
  config?: RouteOptions['config'];
  /** Required headers, with their meaning. */
  headers?: Record<string, string>;
  params?: TSchema;
  querystring?: TSchema;
  body?: Body;
  /** Runs on the raw request, before its body is parsed. */
  before?(request: FastifyRequest): void;
  answers: Record<number, object>;
  errors: Code[];
}

export const noContent = (description: string): object => ({ description, type: 'null' });
export const example = (description: string, value: unknown): { description: string; examples: unknown[] } => ({
  description,
  examples: [value],
});

function errorAnswers(codes: Code[]): Record<number, object> {
  const statuses = new Set(codes.map((code) => CODES[code][0]));
  const answers = [...statuses].map((status) => {
    const own = (Object.keys(CODES) as Code[]).filter((code) => codes.includes(code) && CODES[code][0] === status);
    const properties = {
      code: Type.String({ enum: own, examples: own.slice(0, 1) }),
      description: Type.String({ description: 'The cause, for a developer.' }),
      timestamp: Type.String({ format: 'date-time' }),
      trace_id: Type.String({ description: 'Also in X-Trace-Id, and in the log.' }),
    };
    return [
      status,
      Type.Object(properties, { description: own.map((code) => `${code}: ${CODES[code][1]}`).join('\n\n') }),
    ];
  });
  return Object.fromEntries(answers);
}

function parseBody({ rawBody }: FastifyRequest): unknown {
  const body = rawBody.length === 0 ? {} : parseJsonObject(rawBody);
  if (typeof body === 'string') throw new Refusal('BAD_REQUEST', `the body ${body}`);
  return body;
}

export function route<Body extends TSchema>(
  app: FastifyInstance,
  {
    method,
    url,
    tag,
    summary,
    description,
    config,
    headers,
    params,
    querystring,
    body,
    before,
    answers,
    errors,
  }: Route<Body>,
  handler: (request: FastifyRequest & { body: Static<Body> }, reply: FastifyReply) => unknown,
): void {
  const implied: Code[] = [
    'INTERNAL_SERVER_ERROR',
    ...(method === 'GET' ? [] : (['BAD_REQUEST', 'REQUEST_TIMEOUT', 'CONTENT_LENGTH_EXCEEDED'] as const)),
    ...(config?.bucket ? (['RATE_LIMITED', 'OVERLOADED'] as const) : []),
  ];
  const headerSchemas = Object.entries(headers ?? {}).map(([name, meaning]) => [
    name,
    Type.String({ description: meaning }),
  ]);
  const inputs = Object.entries({
    params,
    querystring,
    body,
    headers: headers && Type.Object(Object.fromEntries(headerSchemas)),
  });
  app.route({
    method,
    url,
    config,
    schema: {
      ...Object.fromEntries(inputs.filter(([, schema]) => schema)),
      tags: [tag],
      summary,
      description,
      operationId: `${method}${url}`.toLowerCase().replace(/\W+/g, '_'),
      response: { ...answers, ...errorAnswers([...errors, ...implied]) },
    },
    preValidation(request, _reply, done) {
      before?.(request);
      request.body = parseBody(request);
      done();
    },
    handler: handler as RouteOptions['handler'],
  });
}
