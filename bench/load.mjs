// Drives a server over HTTP, and checks every answer.
import { verify, X509Certificate } from 'node:crypto';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { claimsOf, partOf } from '../test/support/jws.js';
import { floorOf } from './floor.mjs';

export const CONNECTIONS = 64;
const agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS, timeout: 60_000 });

export function call(url, body = undefined, more = {}) {
  const headers = { ...(body && { 'content-type': 'application/json', 'content-length': body.length }), ...more };
  return new Promise((resolve, reject) => {
    const onAnswer = (answer) => {
      const chunks = [];
      answer.on('data', (chunk) => chunks.push(chunk));
      answer.on('end', () =>
        answer.statusCode === 200 ? resolve(Buffer.concat(chunks)) : reject(new Error(chunks.join(''))),
      );
    };
    request(url, { method: body ? 'POST' : 'GET', agent, headers }, onAnswer)
      .on('error', reject)
      .end(body);
  });
}

/** Keeps every connection busy until all `items` are done. */
export async function atPeak(items, work, connections = CONNECTIONS) {
  const [results, queue] = [[], items.entries()];
  const connection = async () => {
    for (const [i, item] of queue) results[i] = await work(item);
  };
  await Promise.all(Array.from({ length: connections }, connection));
  return results;
}

export const challengeOf = ({ url }) => call(`${url}/v1/wb/challenge`, '{}');
export const revoke = ({ url }, wallet) =>
  call(`${url}/v1/wb/revoke`, JSON.stringify({ wb_wi_revocation_code: wallet.code() }));
const issue = ({ url }, { body }) => call(`${url}/v1/wb/attestations`, body);

export async function prepare(server, count, batch) {
  const challenges = await atPeak(Array(count).fill(server), challengeOf);
  return challenges.map((answer) => server.nextRequest(batch, JSON.parse(answer).wb_auth_challenge));
}

/** Each WIA must verify, be for its key, and have an entry of its own. Answers one of them. */
function checkAnswers(server, requests, answers) {
  const batches = answers.map((answer) => JSON.parse(answer).wb_wia);
  const key = new X509Certificate(Buffer.from(partOf(batches[0][0], 0).x5c[0], 'base64')).publicKey;
  server.entries ??= new Set();
  for (const [i, { jwks }] of requests.entries()) {
    for (const [j, jwk] of jwks.slice(1).entries()) {
      const [header, payload, signature] = batches[i][j].split('.');
      const { cnf, client_status } = claimsOf(batches[i][j]);
      const entry = JSON.stringify(client_status.status.status_list);
      const isSigned = verify(
        'sha256',
        Buffer.from(`${header}.${payload}`),
        { key, dsaEncoding: 'ieee-p1363' },
        Buffer.from(signature, 'base64url'),
      );
      if (!isSigned || cnf.jwk.x !== jwk.x || server.entries.has(entry)) throw new Error('a WIA is wrong');
      server.entries.add(entry);
    }
  }
  return batches[0][0];
}

/** One burst at the peak rate, and then its floor, so that both meet the same machine. Times are microseconds. */
export async function round(server, count, { batch = 1, databaseCpu = () => 0, skipFloor = false } = {}) {
  const requests = await prepare(server, count, batch);
  const [cpu, database, start] = [server.cpu(), databaseCpu(), performance.now()];
  const answers = await atPeak(requests, (each) => issue(server, each));
  const wall = (performance.now() - start) * 1000;
  const spent = { count, wall, cpu: server.cpu() - cpu, database: databaseCpu() - database };
  const wia = checkAnswers(server, requests, answers);
  return skipFloor ? spent : { ...spent, ...floorOf(requests, wia, server.mdvmKey) };
}

/** The mean of each figure per request. */
export function perRequest(rounds) {
  const total = (name) => rounds.reduce((sum, each) => sum + each[name], 0);
  const means = Object.fromEntries(Object.keys(rounds[0]).map((name) => [name, total(name) / total('count')]));
  return { ...means, share: means.floor / means.cpu, units: means.cpu / means.unit, rate: 1e6 / means.wall };
}

/** After one round to warm up. */
export async function measure(server, rounds, ...args) {
  const results = [];
  for (let i = 0; i <= rounds; i++) results.push(await round(server, ...args));
  return perRequest(results.slice(1));
}

/** Sends at a steady rate, whatever the answers do. A latency counts from when its request was due. */
export async function atRate(server, requests, rate, goesOn = () => true) {
  const [cpuBefore, start, pending, latencies] = [server.cpu(), performance.now(), [], []];
  for (const [i, each] of requests.entries()) {
    const due = start + (i * 1000) / rate;
    while (performance.now() < due) await sleep(0);
    if (!goesOn()) break;
    pending.push(issue(server, each).finally(() => latencies.push(performance.now() - due)));
  }
  const answers = await Promise.all(pending);
  const cpu = (server.cpu() - cpuBefore) / answers.length;
  checkAnswers(server, requests.slice(0, pending.length), answers);
  latencies.sort((a, b) => a - b);
  const [p50, p99] = [0.5, 0.99].map((part) => latencies[Math.floor(latencies.length * part)]);
  return { p50, p99, cpu, count: latencies.length };
}
