// A receiver of events, which believes only what the standardwebhooks library has verified.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { onTestFinished, vi } from 'vitest';

/** `answer` may be replaced: it gives an event's status, and may take its time. Only a 2xx puts it in `events`. */
export async function newReceiver({
  now = undefined,
  secret = `whsec_${Buffer.alloc(32, 7).toString('base64')}`,
} = {}) {
  const receiver = { events: [], tries: [], forged: 0, answer: () => 204 };
  function verified(body, headers) {
    const clock = now && vi.spyOn(Date, 'now').mockReturnValue(now() * 1000);
    try {
      return { id: headers['webhook-id'], ...new Webhook(receiver.webhook.secret).verify(body, headers) };
    } catch {
      receiver.forged++;
    } finally {
      clock?.mockRestore();
    }
  }
  const server = createServer(async (request, response) => {
    const event = verified(await text(request).catch(() => ''), request.headers);
    if (!event) return void response.writeHead(401).end();
    receiver.tries.push(event);
    const status = await receiver.answer(event, response);
    if (status < 300) receiver.events.push(event);
    if (status) response.writeHead(status).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(receiver, {
    webhook: { url: `http://127.0.0.1:${server.address().port}/hook?key=hush`, secret },
  });
}
