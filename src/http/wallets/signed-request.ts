// Requests with HTTP Message Signatures, as /v1/wpb and /v1/mdvm take them.
import type { FastifyRequest } from 'fastify';
import { knownUrls, type Settings } from '../../config/settings.js';
import type { Proof } from '../../core/parts.js';
import { Refusal } from '../../protocol/codes.js';
import { type Message, verifyContentDigest, verifyHttpSignature } from '../../protocol/http-signatures.js';
import type { Clock } from '../../protocol/time.js';

declare module 'fastify' {
  interface FastifyInstance {
    /** The service's clock, which a signature's `expires` is held against. */
    clock: Clock;
  }
}

const ALWAYS_COVERED = ['@method', '@path', 'auth-challenge'];

/** From the raw lines, because Node drops repeats of some headers. */
function fieldValue({ raw }: FastifyRequest, name: string): string | undefined {
  const lines = raw.rawHeaders.filter((_, i) => i % 2 === 1 && raw.rawHeaders[i - 1]?.toLowerCase() === name);
  return lines.length > 0 ? lines.join(', ') : undefined;
}

/** The request as the wallet sent it to `base`, whatever a proxy has made of it. */
function messageOf(request: FastifyRequest, base: URL, pathPrefix: string): Message {
  const target = base.pathname.replace(/\/$/, '') + request.url;
  const [, path, query] = /^([^?]*)(.*)$/s.exec(request.url) ?? [];
  const derived = new Map([
    ['@method', request.method],
    ['@path', pathPrefix + path],
    ['@query', query || '?'],
    ['@request-target', target],
    ['@authority', base.host],
    ['@scheme', base.protocol.slice(0, -1)],
    ['@target-uri', base.origin + target],
  ]);
  return (name) => (name.startsWith('@') ? derived.get(name) : fieldValue(request, name));
}

/** Each way in which a wallet may have seen the request. The German apps leave the base URL's path out of `@path`. */
function readingsOf(request: FastifyRequest, settings: Settings): Message[] {
  return knownUrls(settings).flatMap((url) => {
    const base = new URL(url);
    const prefixes = new Set([base.pathname.replace(/\/$/, ''), '']);
    return [...prefixes].map((prefix) => messageOf(request, base, prefix));
  });
}

export const header = (request: FastifyRequest, name: string): string => String(request.headers[name]);

export function signatureProof(request: FastifyRequest, settings: Settings, label: string, covered: string[]): Proof {
  const required = [...ALWAYS_COVERED, ...covered];
  return (key) => verifyHttpSignature(readingsOf(request, settings), label, required, key, request.server.clock());
}

/** A digest that is sent is checked. Where there is a body, the signature must cover one. */
export function checkSignedRequest(request: FastifyRequest): void {
  const skip = fieldValue(request, 'skip-integrity-checks') ?? 'none';
  // The apps always send the header. The harmless values skip nothing either.
  if (!['none', 'false', 'play-integrity', ''].includes(skip.toLowerCase())) {
    throw new Refusal(
      'SKIP_INTEGRITY_CHECKS_NOT_ALLOWED',
      'no request can turn a check off; send Skip-Integrity-Checks: none',
    );
  }
  if (request.headers['content-digest'] !== undefined)
    verifyContentDigest((name) => fieldValue(request, name), request.rawBody);
}

export function signedBy(labels: string, covered: string[]): string {
  const components = [...ALWAYS_COVERED, ...covered].join(', ');
  return `Needs an RFC 9421 signature (ecdsa-p256-sha256, as r||s or DER) in Signature and Signature-Input: ${labels}, covering ${components}.`;
}
