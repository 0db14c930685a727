import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../../src/protocol/encoding.js';
import { CORPUS } from '../support/needs.js';

export const bytes = (base64) => Buffer.from(base64, 'base64');

export const sample = (os, name) => JSON.parse(readFileSync(join(CORPUS, os, name), 'utf8'));

export const samples = (os) => readdirSync(join(CORPUS, os)).map((name) => [name, sample(os, name)]);

export const androidOptions = (file) => ({ challenge: bytes(file.challenge_b64), at: new Date(file.verify_at) });

export const clientDataHashOf = (file) =>
  file.client_data_hash_b64 ? bytes(file.client_data_hash_b64) : sha256(bytes(file.client_data_b64));

export const iosOptions = (file) => ({
  appIds: [`${file.team_id}.${file.bundle_id}`],
  clientDataHash: clientDataHashOf(file),
  keyId: bytes(file.key_id_b64),
  environment: file.environment,
  at: new Date(file.verify_at),
});
