export interface FetchLimits {
  maxBytes: number;
  /** For the whole exchange, the body included. */
  timeoutMs: number;
  /** Default 0. Only for a document that is signed, and so may come from anywhere. */
  maxRedirects?: number;
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

const REDIRECTS = [301, 302, 303, 307, 308];

/** GETs a document, and throws unless it arrives whole within the limits. */
export async function fetchBounded(url: string, limits: FetchLimits): Promise<Uint8Array> {
  const answer = await follow(url, limits);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of answer.body ?? []) {
    size += chunk.length;
    if (size > limits.maxBytes) throw new Error(`the answer is over ${limits.maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Each step goes through `fetch`, so that one which restricts addresses sees them all. */
async function follow(start: string, { maxRedirects = 0, headers, ...limits }: FetchLimits): Promise<Response> {
  const signal = AbortSignal.timeout(limits.timeoutMs);
  for (let [url, redirects] = [start, 0]; ; redirects++) {
    const answer = await (limits.fetch ?? fetch)(url, { headers, redirect: 'manual', signal });
    if (answer.status === 200) return answer;
    await answer.body?.cancel();
    const location = maxRedirects > 0 && REDIRECTS.includes(answer.status) && answer.headers.get('location');
    if (!location) throw new Error(`the server answered ${answer.status}`);
    if (redirects === maxRedirects) throw new Error(`the server redirected more than ${maxRedirects} times`);
    const [from, to] = [new URL(url), new URL(location, url)];
    if (to.protocol !== 'https:' && to.protocol !== from.protocol) {
      throw new Error(`the server redirected from ${from.protocol} to ${to.protocol}`);
    }
    url = to.href;
  }
}
