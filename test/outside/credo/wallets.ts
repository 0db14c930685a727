// An app on a simulated phone, with both of the wallets' recipes.
import { createHash, randomBytes } from 'node:crypto';
import { X509Module } from '@credo-ts/core';
import { OpenId4VcModule } from '@credo-ts/openid4vc';
import { simulateAndroid, simulateIos } from '../../../src/simulator/index.js';
import { jwtBy, newKey } from '../../support/jws.js';
import { registeredApp } from '../../wallet/app.js';
import { startAgent } from './agent.js';
import { credoWallet, phoneKeys, receive } from './recipes.js';

export const PHONES = { Android: simulateAndroid, iPhone: simulateIos };

function dpopClient() {
  const key = newKey();
  return {
    dpop: { signer: { method: 'jwk', alg: 'ES256', publicJwk: key.jwk } },
    callbacks: {
      hash: (data) => createHash('sha256').update(data).digest(),
      generateRandom: (length) => randomBytes(length),
      signJwt: (_, { header, payload }) => ({ jwt: jwtBy(key, header, payload), signerJwk: key.jwk }),
    },
  };
}

export async function newHolder(sandbox, issuer, os = 'Android') {
  const app = await registeredApp(sandbox, { phone: PHONES[os]() });
  const { wallet, phone } = app;
  const aliases = new Map();
  const holder = {
    /** What went to the issuer, and what it answered. */
    exchanges: [],
    last: (endpoint) => holder.exchanges.findLast(({ url }) => url.endsWith(`/${endpoint}`)),
    /** Changes a request on its way. */
    alter: (url, init) => [url, init],
  };

  async function recorded(to, given = {}) {
    const [url, init] = await holder.alter(String(to), { ...given, headers: new Headers(given.headers) });
    const response = await fetch(url, init);
    const body = await response
      .clone()
      .json()
      .catch(() => undefined);
    holder.exchanges.push({ url, headers: init.headers, answer: { status: response.status, ...body } });
    return response;
  }

  const modules = {
    openid4vc: new OpenId4VcModule(),
    x509: new X509Module({ trustedCertificates: [issuer.certificate] }),
  };
  const agent = await startAgent(modules, { backends: [phoneKeys(phone.keyStore, aliases)], fetch: recorded });
  const credo = credoWallet({ agent, wallet, aliases });
  const { dpop, callbacks } = dpopClient();

  return Object.assign(holder, {
    ...{ app, wallet, agent, credo },
    /** Each answers pairs of a credential in compact form and its key's alias. */
    clients: {
      async Credo(id) {
        const [{ record }] = await credo.receive(await credo.authorize(await issuer.offer([id])));
        return record.credentialInstances.map((each) => [each.compactSdJwtVc, aliases.get(each.kmsKeyId)]);
      },
      async '@openid4vc'(id) {
        const offerUrl = await issuer.offer([id]);
        const { credentials, keys } = await receive({
          wallet,
          dpop,
          offerUrl,
          callbacks: { ...callbacks, fetch: recorded },
        });
        return credentials.map(({ credential }, i) => [credential, keys[i].alias]);
      },
    },
  });
}
