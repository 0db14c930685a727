// For globals.test.ts: starts the built SDK twice on each kind of phone, each time in a new and bare realm.
import { readFileSync } from 'node:fs';
import { createContext, runInContext, SourceTextModule } from 'node:vm';
import { decodeJwt } from 'jose';
import { simulateAndroid, simulateIos } from '../../dist/simulator/index.js';

const [url, issuer, start] = [process.argv[2], 'https://issuer.example', Date.now()];

async function loadSdk() {
  const context = createContext({ fetch, setTimeout, clearTimeout });
  runInContext(`Math.random = () => 0.5; Date.now = () => ${start};`, context);
  const modules = new Map();
  function load(identifier) {
    const source = readFileSync(new URL(identifier), 'utf8');
    if (!modules.has(identifier)) modules.set(identifier, new SourceTextModule(source, { context, identifier }));
    return modules.get(identifier);
  }
  const sdk = load(import.meta.resolve('../../dist/wallet/index.js'));
  await sdk.link((name, from) =>
    load(name.startsWith('.') ? new URL(name, from.identifier).href : import.meta.resolve(name)),
  );
  await sdk.evaluate();
  return sdk.namespace;
}

const proof = { proof_signing_alg_values_supported: ['ES256'], key_attestations_required: {} };
const issuerMetadata = {
  credential_issuer: issuer,
  credential_configurations_supported: { diploma: { proof_types_supported: { jwt: proof } } },
};
const seen = { aliases: [], jtis: [], proofs: 0, leftOver: 0 };

for (const phone of [simulateAndroid(), simulateIos()]) {
  for (let launch = 0; launch < 2; launch++) {
    let text;
    const storage = { load: async () => text, save: async (state) => (text = state) };
    const wallet = (await loadSdk()).createWallet({
      url,
      device: phone,
      keyStore: phone.keyStore,
      storage,
      batchSize: 2,
    });
    await wallet.register();
    for (let count = 0; count < 2; count++) {
      const headers = await wallet.headers({ issuer, challenge: 'Grüße 🎉' });
      const { jti, challenge } = decodeJwt(headers['OAuth-Client-Attestation-PoP']);
      if (challenge === 'Grüße 🎉') seen.jtis.push(jti);
    }
    seen.aliases.push(...Object.keys(phone.save().keys));
    const { proofs, keys } = await wallet.credentialProofs({ issuerMetadata, credentialConfigurationId: 'diploma' });
    seen.proofs += proofs.jwt.length;
    await phone.keyStore.delete(keys[0].alias);
    await wallet.delete();
    seen.leftOver += Object.keys(phone.save().keys).length;
  }
}
console.log(JSON.stringify(seen));
