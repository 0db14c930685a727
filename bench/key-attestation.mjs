// A key attestation of Android keys, each request from a phone that the server has not seen.
import { claimsOf } from '../test/support/jws.js';
import { keyAttestationRequest, phoneOf } from './android.mjs';
import { keyAttestationFloor } from './floor.mjs';
import { atPeak, call, challengeOf, perRequest } from './load.mjs';

async function round(server, count, keys) {
  const requests = await atPeak(Array(count).fill(server), async () => {
    const wallet = server.nextWallet();
    const challenge = JSON.parse(await challengeOf(server)).wb_auth_challenge;
    return keyAttestationRequest(wallet, phoneOf(wallet), challenge, keys);
  });
  const [cpu, start] = [server.cpu(), performance.now()];
  const answers = await atPeak(requests, ({ body }) => call(`${server.url}/v1/wb/key-attestations`, body));
  const spent = { count, wall: (performance.now() - start) * 1000, cpu: server.cpu() - cpu };
  const tokens = answers.map((answer) => JSON.parse(answer).key_attestation);
  if (requests.some(({ jwks }, i) => claimsOf(tokens[i]).attested_keys.some(({ x }, j) => x !== jwks[j].x)))
    throw new Error('a key attestation is wrong');
  return { ...spent, ...keyAttestationFloor(requests, tokens[0], server.mdvmKey) };
}

/** After one round to warm up. */
export async function measureKeyAttestation(server, keys) {
  const rounds = [];
  for (let i = 0; i < 4; i++) rounds.push(await round(server, 250, keys));
  return perRequest(rounds.slice(1));
}
