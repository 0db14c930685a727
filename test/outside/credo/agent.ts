// A Credo agent that keeps its records and keys in memory. Credo's own back end, Askar, needs an install script.
import { createPublicKey, generateKeyPairSync, randomBytes, randomUUID, sign, verify } from 'node:crypto';
import { EventEmitter } from 'node:events';
import {
  Agent,
  ConsoleLogger,
  InjectionSymbols,
  JsonTransformer,
  Kms,
  LogLevel,
  RecordNotFoundError,
  StorageVersionRecord,
} from '@credo-ts/core';

export const P256 = { kty: 'EC', crv: 'P-256' };
const RAW = { dsaEncoding: 'ieee-p1363' };

class SoftwareKeys {
  backend = 'software';
  #pairs = new Map();

  isOperationSupported(_, { operation, algorithm = 'ES256' }) {
    return algorithm === 'ES256' && ['createKey', 'sign', 'verify', 'randomBytes'].includes(operation);
  }
  randomBytes(_, { length }) {
    return randomBytes(length);
  }
  async createKey(context) {
    const keyId = randomUUID();
    this.#pairs.set(keyId, generateKeyPairSync('ec', { namedCurve: P256.crv }));
    return { keyId, publicJwk: await this.getPublicKey(context, keyId) };
  }
  async getPublicKey(_, kid) {
    const pair = this.#pairs.get(kid);
    return pair ? { ...pair.publicKey.export({ format: 'jwk' }), kid } : null;
  }
  async sign(_, { keyId, data }) {
    return { signature: sign('sha256', data, { key: this.#pairs.get(keyId).privateKey, ...RAW }) };
  }
  async verify(context, { key, data, signature }) {
    const publicJwk = key.publicJwk ?? (await this.getPublicKey(context, key.keyId));
    const publicKey = createPublicKey({ key: publicJwk, format: 'jwk' });
    return { verified: verify('sha256', data, { key: publicKey, ...RAW }, signature), publicJwk };
  }
}

function fits(tags, { $or, $and = [], ...wanted }) {
  const holds = (query) => fits(tags, query);
  const hasTags = Object.entries(wanted).every(([name, value]) => value === undefined || tags[name] === value);
  return hasTags && $and.every(holds) && ($or?.some(holds) ?? true);
}

class Records {
  #tables = new Map();

  #table(type) {
    if (!this.#tables.has(type)) this.#tables.set(type, new Map());
    return this.#tables.get(type);
  }
  async save(_, record) {
    this.#table(record.type).set(record.id, [JsonTransformer.serialize(record), { ...record.getTags() }]);
  }
  update = this.save;
  async findByQuery(_, kind, query) {
    const rows = [...this.#table(kind.type).values()].filter(([, tags]) => fits(tags, query));
    return rows.map(([text]) => JsonTransformer.deserialize(text, kind));
  }
  async getById(_, kind, id) {
    const [text] = this.#table(kind.type).get(id) ?? [];
    if (!text) throw new RecordNotFoundError(`${kind.type} ${id} is not stored`, { recordType: kind.type });
    return JsonTransformer.deserialize(text, kind);
  }
}

export async function startAgent(modules, { backends = [], fetch = globalThis.fetch } = {}) {
  const records = new Records();
  await records.save(null, new StorageVersionRecord({ storageVersion: StorageVersionRecord.frameworkStorageVersion }));
  const agent = new Agent({
    config: { allowInsecureHttpUrls: true, logger: new ConsoleLogger(LogLevel[process.env.CREDO_LOG ?? 'off']) },
    dependencies: { fetch, EventEmitterClass: EventEmitter, FileSystem: class {}, WebSocketClass: class {} },
    modules: {
      records: { register: (manager) => manager.registerInstance(InjectionSymbols.StorageService, records) },
      kms: new Kms.KeyManagementModule({ backends: [new SoftwareKeys(), ...backends] }),
      ...modules,
    },
  });
  await agent.initialize();
  return agent;
}
