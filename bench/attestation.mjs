// The CPU time of verifying the corpus's genuine attestations, from bytes to verdict.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { verifyAndroidAttestation, verifyAppAttestation } from '../dist/attestation/index.js';
import { clearPathCaches } from '../dist/attestation/path.js';

const CALLS = 500;

const bytes = (base64) => Buffer.from(base64, 'base64');

function samples(dir) {
  return readdirSync(dir).map((name) => JSON.parse(readFileSync(join(dir, name), 'utf8')));
}

function androidCall(sample) {
  const chain = sample.chain.map(bytes);
  const options = { challenge: bytes(sample.challenge_b64), at: new Date(sample.verify_at) };
  return () => verifyAndroidAttestation(chain, options);
}

function iosCall(sample) {
  const attestation = bytes(sample.attestation_b64);
  const options = {
    appIds: [`${sample.team_id}.${sample.bundle_id}`],
    clientDataHash: sample.client_data_hash_b64
      ? bytes(sample.client_data_hash_b64)
      : createHash('sha256').update(bytes(sample.client_data_b64)).digest(),
    environment: sample.environment,
    at: new Date(sample.verify_at),
  };
  return () => verifyAppAttestation(attestation, options);
}

function meanMicroseconds(calls, beforeEach) {
  const rounds = Math.ceil(CALLS / calls.length);
  const start = process.cpuUsage();
  for (let round = 0; round < rounds; round++) {
    for (const call of calls) {
      beforeEach?.();
      const verdict = call();
      if (!verdict.ok) throw new Error(`a genuine attestation was refused: ${verdict.reason}`);
    }
  }
  const { user, system } = process.cpuUsage(start);
  return (user + system) / (rounds * calls.length);
}

/** Cold: nothing is cached, not even the root keys. Warm: only the leaf is new. */
function measure(calls) {
  meanMicroseconds(calls); // Fills the caches and lets the compiler settle.
  const warm = meanMicroseconds(calls);
  return { cold: meanMicroseconds(calls, clearPathCaches), warm };
}

/** In microseconds of CPU per object. */
export async function measureAttestation(corpusDir) {
  const android = samples(join(corpusDir, 'android')).filter((sample) => sample.expect.chain_ok);
  const ios = samples(join(corpusDir, 'ios')).filter((sample) => sample.expect.ok);
  return { android: measure(android.map(androidCall)), ios: measure(ios.map(iosCall)) };
}
