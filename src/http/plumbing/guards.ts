// The limits in front of every public route: requests per address, and requests under way.
import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import type { Settings } from '../../config/settings.js';
import { Refusal } from '../../protocol/codes.js';
import { Gathering } from './gathering.js';
import type { Bucket } from './route.js';

/** Per bucket. The address that was seen longest ago is forgotten first. */
const MAX_ADDRESSES = 50_000;
const WINDOW_MS = 60_000;
/** A sandbox's simulated phone makes a request for each key and signature, so it has a limit of its own. */
const SIMULATOR_REQUESTS = 3000;

/** Some proxies forward the port too, which is new for each connection. */
function addressOf({ ip }: FastifyRequest): string {
  return rateLimit.normalizeIP(String(ip).replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2'));
}

export function limitAddresses(app: FastifyInstance, { limits, mode }: Settings): void {
  const newBucket = (max: number): ((request: FastifyRequest) => Promise<void>) | undefined => {
    if (max === 0) return undefined;
    // On a stopwatch. The plugin's own windows follow the clock, and after a step back would never end.
    const windows = new LRUCache<string, { count: number; endsAt: number }>({ max: MAX_ADDRESSES });
    return async (request) => {
      const [address, now] = [addressOf(request), performance.now()];
      const window = windows.get(address);
      if (!window || now >= window.endsAt) windows.set(address, { count: 1, endsAt: now + WINDOW_MS });
      else if (++window.count > max) {
        throw new Refusal('RATE_LIMITED', `this address made more than ${max} requests in a minute`, {
          retryAfter: Math.ceil((window.endsAt - now) / 1000),
        });
      }
    };
  };
  const buckets: Record<Bucket, ReturnType<typeof newBucket>> = {
    wallet: newBucket(limits.requests_per_minute_per_address),
    revocation: newBucket(limits.requests_per_minute_per_address),
    simulator: newBucket(mode === 'sandbox' ? SIMULATOR_REQUESTS : 0),
  };
  app.addHook('onRoute', (options) => {
    const { bucket, limitAt = 'onRequest' } = options.config ?? {};
    if (bucket && buckets[bucket]) options[limitAt] = buckets[bucket];
  });
}

/** A request counts once it has arrived whole, so slow senders cannot take the places. */
export function limitRequestsInFlight(app: FastifyInstance, { limits }: Settings): void {
  let inFlight = 0;
  const gathering = new Gathering(limits.gather_ms);
  app.addHook('onRoute', (options) => {
    if (options.config?.isProbe) return;
    const { handler } = options;
    options.handler = async function counted(request, reply) {
      if (inFlight >= limits.requests_in_flight) {
        throw new Refusal('OVERLOADED', 'the server is overloaded; retry in a moment');
      }
      inFlight++;
      try {
        // Requests that arrive together are all counted before any costly work.
        await gathering.join(inFlight);
        return await handler.call(this, request, reply);
      } finally {
        inFlight--;
      }
    };
  });
}
