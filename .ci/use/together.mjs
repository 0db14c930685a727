// The installed wallet gets a WIA from a sandbox, and the installed verifier accepts it once.
import assert from 'node:assert/strict';
import { startSandbox } from '../../dist/service/sandbox.js';
import { simulateAndroid } from '../../dist/simulator/index.js';

const [app, issuer] = await Promise.all(process.argv.slice(2).map((path) => import(path)));
const audience = 'https://issuer.example';
const sandbox = await startSandbox();
try {
  const phone = simulateAndroid();
  const wallet = app.walletFor(sandbox.url, phone, phone.keyStore);
  await assert.rejects(wallet.headers({ issuer: audience }), (error) => app.codeOf(error) === 'NOT_REGISTERED');
  await wallet.register();
  const headers = await wallet.headers({ issuer: audience });
  const presentation = { wia: headers['OAuth-Client-Attestation'], pop: headers['OAuth-Client-Attestation-PoP'] };

  const verifier = issuer.verifierFor(sandbox.trustAnchor, audience);
  const { clientId } = await verifier.verify(presentation);
  await assert.rejects(verifier.verify(presentation), (error) => issuer.codeOf(error) === 'POP_REPLAYED');
  console.log(`Accepted ${clientId} once`);
} finally {
  await sandbox.close();
}
