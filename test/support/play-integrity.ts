// Stands in for Google Play: makes classic Play Integrity tokens with keys of its own.
import { createPrivateKey, randomBytes } from 'node:crypto';
import { CompactEncrypt, CompactSign } from 'jose';
import { Key } from '../../src/simulator/key.js';
import { SIMULATOR_APP } from '../../src/simulator/roots.js';

export function googlePlay() {
  const decryptionKey = randomBytes(32);
  const key = new Key();
  const signingKey = createPrivateKey({ format: 'jwk', key: { ...key.jwk, d: key.secret } });

  /** Signs and encrypts any text. */
  async function seal(text, header = { alg: 'A256KW', enc: 'A256GCM' }) {
    const jws = await new CompactSign(Buffer.from(text)).setProtectedHeader({ alg: 'ES256' }).sign(signingKey);
    return new CompactEncrypt(Buffer.from(jws)).setProtectedHeader(header).encrypt(decryptionKey);
  }

  /** A good verdict on the simulator's app. Each section of `changes` is laid over the same section of it. */
  function token(nonce, { at = new Date(), header = undefined, ...changes } = {}) {
    const verdict = {
      requestDetails: {
        requestPackageName: SIMULATOR_APP.packageName,
        nonce: Buffer.from(nonce).toString('base64').replaceAll('+', '-').replaceAll('/', '_'),
        timestampMillis: String(at.getTime()),
      },
      appIntegrity: {
        appRecognitionVerdict: 'PLAY_RECOGNIZED',
        packageName: SIMULATOR_APP.packageName,
        certificateSha256Digest: [Buffer.from(SIMULATOR_APP.signerDigest, 'hex').toString('base64url')],
        versionCode: String(SIMULATOR_APP.versionCode),
      },
      deviceIntegrity: { deviceRecognitionVerdict: ['MEETS_DEVICE_INTEGRITY'] },
      accountDetails: { appLicensingVerdict: 'LICENSED' },
    };
    for (const [section, members] of Object.entries(changes)) Object.assign(verdict[section], members);
    return seal(JSON.stringify(verdict), header);
  }

  return { decryptionKey, verificationKey: Buffer.from(key.spki), token, seal };
}
