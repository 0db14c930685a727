// A provider's certificates, as its CA would make them.
import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { certify, KEY_USAGE_SIGN } from '../../src/simulator/certificate.js';
import { newKey } from './jws.js';

let made = 0;

/** Self-signed without `issuer`. `chain` and `pem` hold the whole path, leaf first. */
export function certified(issuer, { key = newKey(), name = `Test ${++made}`, ...fields } = {}) {
  const party = { name: [['CN', name]], key: { spki: key.spki, sign: (data) => key.sign(data, 'der') } };
  const certificate = new X509Certificate(
    certify(party, issuer?.party ?? party, { serial: String(++made), ...fields }),
  );
  const chain = [certificate, ...(issuer?.chain ?? [])];
  return { key, party, certificate, chain, pem: chain.join('') };
}

export const newCa = (issuer = undefined, fields = {}) => certified(issuer, fields);
export const newLeaf = (issuer, fields = {}) => certified(issuer, { extensions: [KEY_USAGE_SIGN], ...fields });
export const dateOf = (seconds) => new Date(seconds * 1000);

export function written(dir, name, content) {
  writeFileSync(
    join(dir, name),
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
  return join(dir, name);
}

/** An entry of `keys.wia`, `keys.status` or `keys.mdvm`. */
export function keyFiles(dir, leaf) {
  const key = written(dir, `${++made}.key`, leaf.key.privateKey.export({ type: 'pkcs8', format: 'pem' }));
  return { key, certificate: written(dir, `${made}.pem`, leaf.pem) };
}

/** All that production requires. It names no Android app, and so never asks Google. */
export function productionValues(dir, ca = newCa()) {
  return {
    mode: 'production',
    public_url: 'https://wallet.example',
    trust_proxy: [],
    wallet: {
      client_id: 'example.wallet',
      name: 'Example Wallet',
      version: '1.10',
      link: 'https://wallet.example/help',
      certification_information: 'none',
    },
    keys: { wia: [keyFiles(dir, newLeaf(ca))], mdvm: [keyFiles(dir, newLeaf(newCa()))] },
    challenge: { secrets: [{ secret: 'c'.repeat(32) }] },
  };
}
