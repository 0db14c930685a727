// HTTP to the backend: time limits, its error shape, and retries.
import type { JsonObject } from '../protocol/claims.js';
import { parseObject } from './encoding.js';
import { hasCode, type RevocationCause, type WalletCode, WalletError } from './error.js';
import type { ConnectionOptions } from './types.js';

const MAX_ATTEMPTS = 4;
const FIRST_BACKOFF = 0.25;
/** Timers overflow at 24 days and then fire at once. */
const MAX_OPTION_SECONDS = 3600;

/** An attempt that starts over gets a fresh challenge, token or auth key, which cures these. */
const CURED_BY_STARTING_OVER: WalletCode[] = [
  'CHALLENGE_EXPIRED',
  'CHALLENGE_REPLAYED',
  'CHALLENGE_VERIFICATION_FAILURE',
  'MDVM_TOKEN_EXPIRED',
  'KEY_ALREADY_REGISTERED',
];

interface Call {
  method?: 'GET' | 'POST' | 'DELETE';
  headers?: Record<string, string>;
  /** JSON text. */
  body?: string | undefined;
}

export class Connection {
  /** Without a trailing slash. */
  readonly url: string;
  readonly #timeout: number;
  readonly #maxRetryWait: number;
  readonly #fetch: typeof fetch | undefined;
  readonly #onServerTime: ((seconds: number) => void) | undefined;

  constructor(options: ConnectionOptions, onServerTime?: (seconds: number) => void) {
    this.url = baseUrl(options.url);
    this.#timeout = seconds('timeout', options.timeout ?? 15);
    this.#maxRetryWait = seconds('maxRetryWait', options.maxRetryWait ?? 10);
    this.#fetch = options.fetch;
    this.#onServerTime = onServerTime;
  }

  /** The path that a request to `route` has on the wire. React Native's `URL` cannot be asked. */
  pathOf(route: string): string {
    return (this.url + route).replace(/^https?:\/\/[^/]+/, '').replace(/[^!-~]+|["<>`{}]/g, encodeURI);
  }

  /** One request. A 204 answers `{}`. */
  async call(path: string, call: Call = {}): Promise<JsonObject> {
    const { response, text } = await this.#exchange(path, call);
    const body = response.status === 204 ? {} : parseObject(text);
    if (!response.ok || !body) throw refusal(this.url + path, response, body);
    // Only from a success in JSON, so that a hotel's sign-in page does not set the clock.
    const date = Date.parse(response.headers.get('date') ?? '');
    if (!Number.isNaN(date)) this.#onServerTime?.(date / 1000);
    return body;
  }

  async #exchange(
    path: string,
    { method = 'POST', headers, body }: Call,
  ): Promise<{ response: Response; text: string }> {
    if (!this.#fetch && typeof fetch !== 'function') throw new TypeError('this runtime has no fetch; pass the option');
    const send = this.#fetch ?? fetch;
    const abort = typeof AbortController === 'function' ? new AbortController() : undefined;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isLate = false;
    // A race, because not every `fetch` heeds its signal.
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        isLate = true;
        abort?.abort();
        reject(new Error('timed out'));
      }, this.#timeout * 1000);
    });
    const exchange = async (): Promise<{ response: Response; text: string }> => {
      const response = await send(this.url + path, {
        method,
        headers: { ...headers, ...(body && { 'content-type': 'application/json' }) },
        body: body ?? null,
        redirect: 'manual',
        signal: abort?.signal,
      });
      return { response, text: await response.text() };
    };
    try {
      return await Promise.race([exchange(), deadline]);
    } catch (cause) {
      // Something is missing from the runtime, and the network is not to blame.
      if (cause instanceof ReferenceError) throw cause;
      const fault = isLate ? `did not answer within ${this.#timeout} s` : 'cannot be reached';
      throw new WalletError('NETWORK_FAILURE', `${this.url} ${fault}`, { cause });
    } finally {
      clearTimeout(timer);
    }
  }

  /** Runs `attempt` from its start until it succeeds or another try would not help. */
  async retrying<T>(attempt: () => Promise<T>): Promise<T> {
    for (let count = 1; ; count++) {
      try {
        return await attempt();
      } catch (error) {
        const pause = count < MAX_ATTEMPTS ? this.#pauseAfter(error, count) : undefined;
        if (pause === undefined) throw error;
        await new Promise((resume) => setTimeout(resume, pause * 1000));
      }
    }
  }

  #pauseAfter(error: unknown, count: number): number | undefined {
    if (!(error instanceof WalletError)) return undefined;
    if (hasCode(error, ...CURED_BY_STARTING_OVER)) return 0;
    // The MDVM may have changed its key. If a new token fails too, a third would.
    if (error.code === 'MDVM_TOKEN_VERIFICATION_FAILURE') return count === 1 ? 0 : undefined;

    const { status = 0, retryAfter = 0 } = error;
    const isPassing = error.code === 'NETWORK_FAILURE' || status === 408 || status === 429 || status >= 500;
    if (!isPassing || retryAfter > this.#maxRetryWait) return undefined;
    // The random part keeps the wallets that one outage hit from coming back together.
    const backoff = FIRST_BACKOFF * 2 ** (count - 1) * (0.5 + Math.random());
    return Math.min(retryAfter + backoff, this.#maxRetryWait);
  }
}

export function baseUrl(url: string, name = 'url'): string {
  if (!/^https?:\/\/[^\s/?#@]+(\/[^\s?#]*)?$/.test(url))
    throw new TypeError(`${name} must be the backend's http or https URL`);
  return url.replace(/\/$/, '');
}

function seconds(name: string, value: number): number {
  if (!(value >= 0 && value <= MAX_OPTION_SECONDS)) throw new TypeError(`${name} must be 0 to 3600 seconds`);
  return value;
}

function refusal(url: string, { status, headers }: Response, body: JsonObject | undefined): WalletError {
  const details = { status, retryAfter: retryAfterOf(headers), traceId: headers.get('x-trace-id') ?? undefined };
  if (typeof body?.code === 'string' && typeof body.description === 'string') {
    const isCause = body.code === 'ACCOUNT_REVOKED' && typeof body.cause === 'string' && /^\w{1,64}$/.test(body.cause);
    const revocationCause = isCause ? (body.cause as RevocationCause) : undefined;
    return new WalletError(body.code as WalletCode, body.description, { ...details, revocationCause });
  }
  return new WalletError('UNEXPECTED_ANSWER', `${url} answered ${status}, and not as a wallet backend does`, details);
}

/** A gateway may send a date. That is held against its own `Date`, not against the phone's clock. */
function retryAfterOf(headers: Headers): number | undefined {
  const value = headers.get('retry-after') ?? '';
  if (/^\d+$/.test(value)) return Number(value);
  const wait = (Date.parse(value) - Date.parse(headers.get('date') ?? '')) / 1000;
  return wait >= 0 ? wait : undefined;
}

export function textOf(answer: JsonObject, name: string): string {
  const value = answer[name];
  if (typeof value !== 'string' || value === '')
    throw new WalletError('UNEXPECTED_ANSWER', `the answer has no ${name}`);
  return value;
}
