export interface FetchLimits {
  maxBytes: number;
  /** For the whole exchange, the body included. */
  timeoutMs: number;
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

/** GETs a document from exactly this URL, and throws unless it arrives whole within the limits. */
export async function fetchBounded(url: string, limits: FetchLimits): Promise<Uint8Array> {
  const signal = AbortSignal.timeout(limits.timeoutMs);
  const answer = await (limits.fetch ?? fetch)(url, { headers: limits.headers, redirect: 'manual', signal });
  if (answer.status !== 200) {
    await answer.body?.cancel();
    throw new Error(`the server answered ${answer.status}`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of answer.body ?? []) {
    size += chunk.length;
    if (size > limits.maxBytes) throw new Error(`the answer is over ${limits.maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
