// A school that issues diplomas with the issuer's recipe.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Kms } from '@credo-ts/core';
import express from 'express';
import { afterAll, beforeAll } from 'vitest';
import { P256, startAgent } from './agent.js';
import { createVerifier, diploma, issuerModules } from './recipes.js';

export const BATCH = 3;
const WEEK = 7 * 86_400;

const { jwt: proof } = diploma.proof_types_supported;
const demanding = (key_attestations_required) => ({ jwt: { ...proof, key_attestations_required } });
const configurations = {
  diploma,
  jwt: { ...diploma, proof_types_supported: { jwt: proof } },
  attestation: { ...diploma, proof_types_supported: { attestation: proof } },
  guarded: { ...diploma, proof_types_supported: demanding({ user_authentication: ['iso_18045_basic'] }) },
  pid: { ...diploma, proof_types_supported: demanding({ key_storage: ['iso_18045_high'] }) },
};

/** Credo gives out authorization codes only in front of a login server. This one knows everybody. */
function loginServer(app, origin) {
  const issuer = `${origin}/login`;
  const metadata = { issuer, authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token` };
  app.get('/.well-known/oauth-authorization-server/login', (_, response) => response.json(metadata));
  app.get('/login/authorize', ({ query }, response) =>
    response.redirect(`${query.redirect_uri}?${new URLSearchParams({ code: 'known', state: query.state })}`),
  );
  app.post('/login/token', (_, response) => response.json({ access_token: 'known', token_type: 'Bearer' }));
  const clientAuthentication = { type: 'clientSecret', clientId: 'school', clientSecret: 'secret' };
  return { type: 'chained', issuer, clientAuthentication, scopesMapping: { diploma: ['student'] } };
}

async function selfSigned(agent) {
  const authorityKey = Kms.PublicJwk.fromPublicJwk((await agent.kms.createKey({ type: P256 })).publicJwk);
  const certificate = await agent.x509.createCertificate({
    authorityKey,
    issuer: { commonName: 'School' },
    validity: { notBefore: new Date(), notAfter: new Date(Date.now() + WEEK * 1000) },
    extensions: { subjectAlternativeName: { name: [{ type: 'dns', value: '127.0.0.1' }] } },
  });
  return Object.assign(certificate, { keyId: authorityKey.keyId });
}

async function start(app, origin, trustAnchors) {
  const [baseUrl, issuerId] = [`${origin}/oid4vci`, 'school'];
  const url = `${baseUrl}/${issuerId}`;
  const [issued, known] = [[], new Map()];
  // Slow, like a database.
  const tokens = {
    get: (token) => setTimeout(5).then(() => known.get(token)),
    set: (token, wallet) => setTimeout(20).then(() => known.set(token, wallet)),
  };
  const newVerifier = (options = {}) =>
    createVerifier({ trustAnchors, audience: url, nowMs: () => Date.now(), ...options });

  function credentialsFor({ holderBinding }, statuses) {
    issued.push({ proofType: holderBinding.proofType, statuses: JSON.parse(JSON.stringify(statuses)) });
    const payload = {
      vct: diploma.vct,
      degree: 'MSc',
      exp: Math.min(statuses.clientStatus.exp, statuses.keyStatus.exp),
    };
    const issuer = { method: 'x5c', x5c: [certificate], issuer: origin };
    const credentials = holderBinding.keys.map((holder) => ({ holder, issuer, payload }));
    return { type: 'credentials', format: diploma.format, credentials };
  }

  const login = loginServer(app, origin);
  const verifier = newVerifier({ maxStatusListAge: 0 });
  const agent = await startAgent(issuerModules({ app, baseUrl, trustAnchors, verifier, tokens, credentialsFor }));
  const certificate = await selfSigned(agent);
  await agent.openid4vc.issuer.createIssuer({
    issuerId,
    accessTokenSignerKeyType: P256,
    dpopSigningAlgValuesSupported: ['ES256'],
    batchCredentialIssuance: { batchSize: BATCH },
    credentialConfigurationsSupported: configurations,
    authorizationServerConfigs: [login],
  });

  async function offer(credentialConfigurationIds, { byLogin = false, ...options } = {}) {
    const flow = byLogin
      ? { authorizationCodeFlowConfig: { issuerState: randomUUID(), authorizationServerUrl: login.issuer } }
      : { preAuthorizedCodeFlowConfig: {} };
    const request = { issuerId, credentialConfigurationIds, version: 'v1', expirationInSeconds: WEEK, ...flow };
    return (await agent.openid4vc.issuer.createCredentialOffer({ ...request, ...options })).credentialOffer;
  }
  return { url, issued, tokens, offer, newVerifier, certificate: certificate.toString('pem') };
}

/** Filled in before the tests run. */
export function useIssuer(sandbox) {
  const [issuer, app] = [{}, express()];
  let server;
  beforeAll(async () => {
    server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    Object.assign(issuer, await start(app, `http://127.0.0.1:${server.address().port}`, [sandbox.trustAnchor]));
  });
  afterAll(() => server?.close().closeAllConnections());
  return issuer;
}
