// How a refusal is told to a wallet over HTTP, and what the middleware of each kind shares.
import { hasCode, VerificationError } from './error.js';
import type { StatusRule } from './options.js';
import type { VerifiedWia, Verifier } from './types.js';

const RETRY_AFTER = '30';

/**
 * An OAuth error response, for any framework.
 *
 * @example
 * const { status, headers, body }: ErrorAnswer = errorAnswer(error);
 * response.status(status).set(headers).json(body);
 */
export interface ErrorAnswer {
  status: number;
  headers: Record<string, string>;
  /** To be sent as JSON. */
  body: { error: string; error_description: string };
}

/**
 * The answer to a refusal: 401 for `invalid_client`, 503 for `temporarily_unavailable`, else 400. It holds the code
 * but not the message, which may name your own addresses. Any other error is thrown again.
 *
 * @example
 * try {
 *   return Response.json(await issue(await verifier.verifyProofs({ proofs, nonce })));
 * } catch (error) {
 *   const answer = errorAnswer(error);
 *   return Response.json(answer.body, answer);
 * }
 */
export function errorAnswer(error: unknown): ErrorAnswer {
  if (!(error instanceof VerificationError)) throw error;
  const body = { error: error.oauthError, error_description: error.code };
  const headers = { 'cache-control': 'no-store' };
  if (body.error !== 'temporarily_unavailable') {
    return { status: body.error === 'invalid_client' ? 401 : 400, headers, body };
  }
  return { status: 503, headers: { ...headers, 'retry-after': RETRY_AFTER }, body };
}

/**
 * The options of `walletAuth` and `withWalletAuth`.
 *
 * @example
 * const options: WalletAuthOptions = {
 *   challenges: { issue: () => store.newChallenge(), check: (sent) => store.has(sent) },
 *   onRefusal: (error) => log.info({ code: error.code }, error.message),
 * };
 */
export interface WalletAuthOptions {
  /** Requires one of your challenges in each proof. A wallet that has none gets one with its refusal. */
  challenges?: { issue(): string | Promise<string>; check(sent: string): boolean | Promise<boolean> };
  /** For your log, since the wallet is told only the code. */
  onRefusal?: (error: VerificationError) => void;
}

export type Header = string | string[] | null | undefined;

export async function authenticate<Rule extends StatusRule>(
  verifier: Verifier<Rule>,
  header: (name: string) => Header,
  clientId: unknown,
  { challenges, onRefusal }: WalletAuthOptions,
): Promise<{ wallet: VerifiedWia<Rule> } | { answer: ErrorAnswer }> {
  try {
    const wallet = await verifier.verify({
      wia: header('oauth-client-attestation'),
      pop: header('oauth-client-attestation-pop'),
      // What is no text, such as a parameter that was sent twice, equals no WIA's sub.
      clientId: clientId as string | undefined,
      challenge: challenges && ((sent) => challenges.check(sent)),
    });
    return { wallet };
  } catch (error) {
    const answer = errorAnswer(error);
    onRefusal?.(error as VerificationError);
    if (challenges && hasCode(error, 'POP_CHALLENGE_MISMATCH')) {
      answer.headers['oauth-client-attestation-challenge'] = await challenges.issue();
    }
    return { answer };
  }
}
