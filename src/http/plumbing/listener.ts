// What the public and the admin listener share: limits, trace ids, the error shape and the log.
import type { Server as TlsServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import { readText } from '../../config/files.js';
import { causeOf, InputError, messageOf } from '../../config/input-error.js';
import type { TlsSettings } from '../../config/schema/index.js';
import { Refusal } from '../../protocol/codes.js';
import { answerBrokenRequest, MAX_HEADER_BYTES, newTraceId, sendError } from './errors.js';
import type { Service } from './service.js';

declare module 'fastify' {
  interface FastifyRequest {
    rawBody: Buffer;
    refusal: Refusal | undefined;
  }
}

const MAX_BODY_BYTES = 1024 * 1024;
const IDLE_CONNECTION_MS = 120_000;
/** Under the 30 s that Kubernetes allows by default. */
const DRAIN_MS = 25_000;
const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}/;
const NO_BODY = Buffer.alloc(0);

export interface TlsFiles {
  cert: string;
  key: string;
  minVersion: 'TLSv1.2';
}

export function readTls({ certificate, key }: TlsSettings): TlsFiles {
  const files = { cert: readText(certificate), key: readText(key), minVersion: 'TLSv1.2' } as const;
  try {
    createSecureContext(files);
  } catch (error) {
    throw new InputError(`${certificate} and ${key} are no TLS certificate with its key: ${messageOf(error)}`);
  }
  return files;
}

export const replaceTls = (app: FastifyInstance, files: TlsFiles): void =>
  (app.server as TlsServer).setSecureContext?.(files);

/** It names the route, never the URL, the address or anything that the request held. */
function logAnswer({ log }: Service, reply: FastifyReply, route: string, isPublic: boolean): void {
  const { request } = reply;
  const { refusal } = request;
  const ms = Math.round(reply.elapsedTime * 10) / 10;
  const line = {
    trace_id: request.id,
    method: request.method,
    route,
    status: reply.statusCode,
    code: refusal?.code,
    ms,
  };
  if (refusal && refusal.status >= 500) {
    const stack = refusal.status === 500 && refusal.cause instanceof Error ? refusal.cause.stack : undefined;
    log.error({ ...line, stack }, causeOf(refusal));
  } else {
    // An operator's mistake is described by quoting it.
    log.info(line, (isPublic && refusal?.message) || 'answered');
  }
}

export function newListener(service: Service, tls: TlsSettings | undefined, isPublic: boolean): FastifyInstance {
  const { limits, trust_proxy } = service.settings;
  const requestTimeout = limits.request_timeout * 1000;
  const keepAliveTimeout = limits.keep_alive * 1000;
  const http = {
    maxHeaderSize: MAX_HEADER_BYTES,
    requestTimeout,
    headersTimeout: requestTimeout,
    connectionsCheckingInterval: 500,
    requireHostHeader: false,
  };
  const app: FastifyInstance = Fastify({
    ...(tls ? { https: { ...http, ...readTls(tls), handshakeTimeout: requestTimeout } } : { http }),
    requestTimeout,
    keepAliveTimeout,
    // Also ends a connection that has had no request yet, which a load balancer may hold ready just as long.
    connectionTimeout: Math.max(IDLE_CONNECTION_MS, keepAliveTimeout, requestTimeout),
    bodyLimit: MAX_BODY_BYTES,
    trustProxy: trust_proxy.length > 0 && trust_proxy,
    return503OnClosing: false,
    genReqId: ({ headers }) => TRACEPARENT.exec(String(headers.traceparent))?.[1] ?? newTraceId(),
    ajv: { customOptions: { coerceTypes: false, useDefaults: false, removeAdditional: false, allowUnionTypes: true } },
    clientErrorHandler: answerBrokenRequest,
    frameworkErrors: (error, _request, reply) => sendError(reply, error),
  });
  app.server.maxConnections = limits.connections;
  // Node would answer an unknown Expect header by itself, outside the error shape.
  app.server.on('checkExpectation', (request, response) => app.server.emit('request', request, response));

  app.decorateRequest('rawBody');
  app.decorateRequest('refusal');
  app.setSerializerCompiler(() => JSON.stringify);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (request, body, done) => {
    request.rawBody = body as Buffer;
    done(null);
  });
  app.addHook('onRequest', (request, reply, done) => {
    // Each route knows how its body reads, so no content type is wrong.
    request.raw.headers['content-type'] = undefined;
    request.rawBody = NO_BODY;
    reply.headers({ 'x-trace-id': request.id, 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    done();
  });
  app.addHook('onResponse', (request, reply, done) => {
    const route = request.routeOptions.url ?? 'unknown';
    if (isPublic) service.traffic.answered(route, reply.elapsedTime / 1000, request.refusal?.code);
    logAnswer(service, reply, route, isPublic);
    done();
  });
  app.setErrorHandler((error, _request, reply) => sendError(reply, error));
  app.setNotFoundHandler((_request, reply) =>
    sendError(reply, new Refusal('NOT_FOUND', 'there is no such route for this method; see /docs')),
  );
  return app;
}

/** Stops listening, and lets the requests under way finish. */
export async function drain(app: FastifyInstance): Promise<void> {
  const closeIdle = setInterval(() => app.server.closeIdleConnections(), 50);
  const closeAll = setTimeout(() => app.server.closeAllConnections(), DRAIN_MS);
  await app.close();
  clearInterval(closeIdle);
  clearTimeout(closeAll);
}
