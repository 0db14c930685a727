// Lets pages of other origins call the wallet routes. No route there reads a cookie, so none is allowed.
import type { FastifyInstance } from 'fastify';
import type { Settings } from '../../config/settings.js';
import { Refusal } from '../../protocol/codes.js';

const LOOPBACK = /^https?:\/\/(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d{1,5})?$/;
const EXPOSED = 'Date, Retry-After, X-Trace-Id';
const PREFLIGHT = {
  'access-control-allow-methods': 'GET, POST, DELETE',
  'access-control-allow-headers': [
    'Content-Type, Content-Digest, Signature, Signature-Input',
    'Auth-Challenge, Mdvm-Token, Mdvm-Wi-Id, Wpb-Wi-Id, Skip-Integrity-Checks',
    'Traceparent, Tracestate',
  ].join(', '),
  // Chromium keeps a preflight no longer than this.
  'access-control-max-age': '7200',
};

/** Goes by path, not by route, so that a page can also read why there is no such route. */
export function allowOrigins(app: FastifyInstance, { mode, cors_origins }: Settings, prefixes: string[]): void {
  const isSandbox = mode === 'sandbox';
  if (!isSandbox && cors_origins.length === 0) return;
  const isAllowed = (origin: string): boolean => cors_origins.includes(origin) || (isSandbox && LOOPBACK.test(origin));

  app.addHook('onRequest', ({ headers: { origin }, url }, reply, done) => {
    // These answers are never cached, so one without an Origin needs no Vary.
    if (origin !== undefined && prefixes.some((prefix) => url.startsWith(prefix))) {
      reply.header('vary', 'Origin');
      if (isAllowed(origin))
        reply.headers({ 'access-control-allow-origin': origin, 'access-control-expose-headers': EXPOSED });
    }
    done();
  });

  // Answered even under overload: a browser hides a refused preflight, and with it the Retry-After.
  const options = { schema: { hide: true }, config: { isProbe: true } };
  for (const prefix of prefixes) {
    app.options(`${prefix}*`, options, ({ headers: { origin } }, reply) => {
      if (origin === undefined) return reply.callNotFound();
      if (!isAllowed(origin)) throw new Refusal('FORBIDDEN', 'this origin is not in the setting cors_origins');
      return reply.code(204).headers(PREFLIGHT).send();
    });
  }
}
