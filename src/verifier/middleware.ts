// The verifier in front of a PAR or token endpoint.
import { authenticate, type Header, isForm, type WalletAuthOptions } from './answers.js';
import { member } from './jwt.js';
import type { StatusRule } from './options.js';
import type { VerifiedWia, Verifier } from './types.js';

const MAX_FORM_BYTES = 256 * 1024;

interface ExpressRequest {
  headers: Record<string, Header>;
}

interface ExpressResponse {
  locals: Record<string, unknown>;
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
  async function admits(request: ExpressRequest, response: ExpressResponse): Promise<boolean> {
    // Not in the type, from which Express would infer the body of the handlers that follow.
    const { headers, body } = request as ExpressRequest & { body?: unknown };
    const hasBody = headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
    if (body === undefined && hasBody && isForm(headers['content-type'])) {
      throw new TypeError('walletAuth() must come after express.urlencoded(), or client_id would go unchecked');
    }
    const outcome = await authenticate(verifier, (name) => headers[name], member(body, 'client_id'), options);
    if ('wallet' in outcome) {
      response.locals.wallet = outcome.wallet;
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
 * Wraps a handler from `Request` to `Response`, as Hono, Next.js, Bun, Deno and workerd have them. The handler gets only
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
    const ids = (await formOf(request))?.getAll('client_id');
    if (!ids) {
      const body = { error: 'invalid_request', error_description: `the body is over ${MAX_FORM_BYTES} bytes` };
      return Response.json(body, { status: 413 });
    }
    const header = (name: string): Header => request.headers.get(name);
    const outcome = await authenticate(verifier, header, ids.length > 1 ? ids : ids[0], options);
    if ('wallet' in outcome) return handler(request, outcome.wallet, ...rest);
    const { body, status, headers } = outcome.answer;
    return Response.json(body, { status, headers });
  };
}

/** Empty if the body is no form, and `undefined` if it is too large. */
async function formOf(request: Request): Promise<URLSearchParams | undefined> {
  const reader = isForm(request.headers.get('content-type')) ? request.clone().body?.getReader() : undefined;
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Not a loop over the stream: leaving one waits for a cancellation, which a clone's never completes alone.
  for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
    size += read.value.length;
    if (size > MAX_FORM_BYTES) return undefined;
    chunks.push(read.value);
  }
  return new URLSearchParams(new TextDecoder().decode(Buffer.concat(chunks)));
}
