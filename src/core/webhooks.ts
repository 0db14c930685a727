// One delivery, as Standard Webhooks has it.
import { createHmac } from 'node:crypto';
import { type WebhookSettings, webhookKey } from '../config/schema/events.js';
import { sha256 } from '../protocol/encoding.js';
import type { StoredEvent } from '../store/events.js';

const TIMEOUT_MS = 15_000;

/** For the database, metrics and logs. The rest of a URL may be a secret. */
export function receiverName({ url }: Pick<WebhookSettings, 'url'>): string {
  const { host, href } = new URL(url);
  return `${host}/${sha256(href).toString('hex').slice(0, 8)}`;
}

/** Throws unless the receiver confirms the event. */
export async function post(
  { url, secret }: WebhookSettings,
  { id, body }: StoredEvent,
  now: number,
  stop: AbortSignal,
): Promise<void> {
  const signature = createHmac('sha256', webhookKey(secret)).update(`${id}.${now}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': String(now),
    'webhook-signature': `v1,${signature}`,
  };
  // AbortSignal.any would leave a reference on `stop` for each delivery.
  const attempt = new AbortController();
  const abort = (): void => attempt.abort(new Error(`no answer in ${TIMEOUT_MS / 1000} s`));
  const timer = setTimeout(abort, TIMEOUT_MS);
  stop.addEventListener('abort', abort);
  try {
    stop.throwIfAborted();
    const answer = await fetch(url, { method: 'POST', headers, body, redirect: 'manual', signal: attempt.signal });
    await answer.body?.cancel();
    if (!answer.ok) throw new Error(`the receiver answered ${answer.status}`);
  } finally {
    clearTimeout(timer);
    stop.removeEventListener('abort', abort);
  }
}
