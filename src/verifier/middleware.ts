// The verifier in front of a PAR or token endpoint.
import { isObject } from '../protocol/claims.js';
import { authenticate, type ErrorAnswer, type Header, type WalletAuthOptions } from './answers.js';
import { member } from './jwt.js';
import type { StatusRule } from './options.js';
import type { VerifiedWia, Verifier } from './types.js';

const MAX_FORM_BYTES = 256 * 1024;

const invalidRequest = (status: number, error_description: string): ErrorAnswer => ({
  status,
  headers: { 'cache-control': 'no-store' },
  body: { error: 'invalid_request', error_description },
});

/** OAuth has only forms here. In another body a handler might find a `client_id` that was not checked. */
const NO_FORM = invalidRequest(400, 'the body must be application/x-www-form-urlencoded');

/** Without a comma, after which `Request.formData()` would take a second type. */
const isForm = (contentType: Header): boolean =>
  /^application\/x-www-form-urlencoded[ \t]*(;[^,]*)?$/i.test(String(contentType));

interface ExpressRequest {
  headers: Record<string, Header>;
}

interface ExpressResponse {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

/**
 * Express middleware that lets only verified wallets through, and answers the others with an OAuth error. The result
 * of `verify` is in `response.locals.wallet`. It goes after the body parser, to hold `client_id` against the WIA.
 *
 * @example
 * app.post('/token', express.urlencoded(), walletAuth(verifier), (request, response) => {
 *   const { clientId, keyThumbprint, clientStatus } = response.locals.wallet;
 * });
 */
export function walletAuth<Rule extends StatusRule>(
  verifier: Verifier<Rule>,
  options: WalletAuthOptions = {},
): (request: ExpressRequest, response: ExpressResponse, next: (error?: unknown) => void) => void {
  async function outcomeOf(request: ExpressRequest): ReturnType<typeof authenticate<Rule>> {
    // Not in the type, from which Express would infer the body of the handlers that follow.
    const { headers, body, readableEnded } = request as ExpressRequest & { body?: unknown; readableEnded?: boolean };
    const hasBody = headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
    // In Express 4, any parser sets an empty body, even for a type that it leaves unread.
    const isParsed =
      isObject(body) && !(body instanceof Uint8Array) && (readableEnded !== false || Object.keys(body).length > 0);
    if (hasBody && !isParsed) {
      if (!isForm(headers['content-type'])) return { answer: NO_FORM };
      throw new TypeError('walletAuth() must come after express.urlencoded(), or client_id would go unchecked');
    }
    return authenticate(verifier, (name) => headers[name], member(body, 'client_id'), options);
  }

  async function admits(request: ExpressRequest, response: ExpressResponse): Promise<boolean> {
    const outcome = await outcomeOf(request);
    if ('wallet' in outcome) {
      // Not in the type either, or `wallet` would be `unknown` to those handlers.
      (response as ExpressResponse & { locals: { wallet?: unknown } }).locals.wallet = outcome.wallet;
      return true;
    }
    const { answer } = outcome;
    response.writeHead(answer.status, { ...answer.headers, 'content-type': 'application/json' });
    response.end(JSON.stringify(answer.body));
    return false;
  }
  // Express 4 does not look at a promise.
  return (request, response, next) => void admits(request, response).then((isIn) => isIn && next(), next);
}

/**
 * Wraps a handler from `Request` to `Response`, as Hono and Next.js have them. The handler gets only
 * verified wallets, and can still read the body. The others get an OAuth error.
 *
 * @example
 * export const POST = withWalletAuth(verifier, async (request, wallet) => {
 *   return Response.json(await issueToken(await request.formData(), wallet.keyThumbprint));
 * });
 */
export function withWalletAuth<Rule extends StatusRule, Given extends Request, Rest extends unknown[]>(
  verifier: Verifier<Rule>,
  handler: (request: Given, wallet: VerifiedWia<Rule>, ...rest: Rest) => Response | Promise<Response>,
  options: WalletAuthOptions = {},
): (request: Given, ...rest: Rest) => Promise<Response> {
  return async (request, ...rest) => {
    const form = await formOf(request);
    if (!(form instanceof URLSearchParams)) return responseOf(form);
    const ids = form.getAll('client_id');
    const header = (name: string): Header => request.headers.get(name);
    const outcome = await authenticate(verifier, header, ids.length > 1 ? ids : ids[0], options);
    return 'wallet' in outcome ? handler(request, outcome.wallet, ...rest) : responseOf(outcome.answer);
  };
}

const responseOf = ({ body, status, headers }: ErrorAnswer): Response => Response.json(body, { status, headers });

/** Empty without a body. */
async function formOf(request: Request): Promise<URLSearchParams | ErrorAnswer> {
  const reader = request.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Not a loop over the stream: leaving one waits for a cancellation, which a clone's never completes alone.
  for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
    size += read.value.length;
    if (size > 0 && !isForm(request.headers.get('content-type'))) return NO_FORM;
    if (size > MAX_FORM_BYTES) return invalidRequest(413, `the body is over ${MAX_FORM_BYTES} bytes`);
    chunks.push(read.value);
  }
  return new URLSearchParams(new TextDecoder().decode(Buffer.concat(chunks)));
}
