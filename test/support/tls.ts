import { extension, KEY_USAGE_SIGN } from '../../src/simulator/certificate.js';
import { sequence } from '../../src/simulator/der.js';
import { certified } from './pki.js';

/** The `cert` and `key` of a TLS server or client with this DNS name. */
export function tlsIdentity(ca, name) {
  const dnsName = Buffer.concat([Buffer.of(0x82, name.length), Buffer.from(name)]);
  const leaf = certified(ca, { name, extensions: [KEY_USAGE_SIGN, extension('2.5.29.17', sequence(dnsName))] });
  return { cert: String(leaf.certificate), key: leaf.key.privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}
