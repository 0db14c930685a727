import { Agent, request } from 'node:http';
import { text as readAll } from 'node:stream/consumers';
import { inflateSync } from 'node:zlib';
import { claimsOf } from './jws.js';

const agent = new Agent({ keepAlive: true, timeout: 30_000 });

/** On node:http, which sends any header, and an array as repeated lines. */
export async function send(url, { method = 'POST', headers = {}, body = undefined, ...options } = {}) {
  const bytes = body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const all = { ...(bytes !== undefined && { 'content-length': Buffer.byteLength(bytes) }), ...headers };
  const given = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  const answer = await new Promise((resolve, reject) => {
    request(url, { method, headers: given, agent, ...options }, resolve)
      .on('error', reject)
      .end(bytes);
  });
  const text = await readAll(answer);
  const json = text && answer.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
  return {
    status: answer.statusCode,
    headers: answer.headers,
    text,
    body: json,
    outcome: json?.code ?? answer.statusCode,
  };
}

export const get = (url, headers = {}) => send(url, { method: 'GET', headers });

/** Of a WIA or a key attestation. */
export function entryOf(token) {
  const { client_status, key_storage_status } = claimsOf(token);
  return (client_status ?? key_storage_status).status.status_list;
}

/** The status of each WIA, 0 or 1, in the lists as the server at `url` serves them now. */
export async function statusesOf(url, wias) {
  const lists = new Map();
  for (const uri of new Set(wias.map((wia) => entryOf(wia).uri))) {
    const { status, text } = await get(url + new URL(uri).pathname);
    if (status !== 200) throw new Error(`the status list answered ${status}: ${text}`);
    lists.set(uri, inflateSync(Buffer.from(claimsOf(text).status_list.lst, 'base64url')));
  }
  return wias.map(entryOf).map(({ uri, idx }) => (lists.get(uri)[idx >> 3] >> (idx % 8)) & 1);
}

/** How often each outcome stands among the answers. */
export function tally(answers) {
  const counts = {};
  for (const { outcome } of answers) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}
