// Makes certificates and requests for them. The library is slow to load, so import this file only when needed.
import 'reflect-metadata';
import { KeyObject } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import type { PublicJwk } from '../protocol/claims.js';
import { DAY } from '../protocol/time.js';
import type { Signer } from './signer.js';

const ES256 = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const LIFETIME = 10 * 365 * DAY;

const signatureUsage = (): x509.Extension => new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true);

/** All in PEM. The root's private key is dropped: it signs this one leaf. */
export async function newRootAndLeaf(
  organization: string,
  purpose: string,
  now: number,
): Promise<{ root: string; leaf: string; key: string }> {
  const rootKeys = await crypto.subtle.generateKey(ES256, false, ['sign', 'verify']);
  const leafKeys = await crypto.subtle.generateKey(ES256, true, ['sign', 'verify']);
  const issuer = `O=${organization}, CN=${purpose} root`;
  const certify = async (subject: string, publicKey: CryptoKey, extensions: x509.Extension[]): Promise<string> => {
    const certificate = await x509.X509CertificateGenerator.create({
      subject,
      issuer,
      publicKey,
      signingKey: rootKeys.privateKey,
      signingAlgorithm: ES256,
      // A WIA's iat is rounded down, and must not lie before its certificate.
      notBefore: new Date((now - DAY) * 1000),
      notAfter: new Date((now + LIFETIME) * 1000),
      extensions: [...extensions, await x509.SubjectKeyIdentifierExtension.create(publicKey)],
    });
    return `${certificate.toString('pem')}\n`;
  };
  return {
    root: await certify(issuer, rootKeys.publicKey, [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ]),
    leaf: await certify(`O=${organization}, CN=${purpose} signer`, leafKeys.publicKey, [
      new x509.BasicConstraintsExtension(false, undefined, true),
      signatureUsage(),
      await x509.AuthorityKeyIdentifierExtension.create(rootKeys.publicKey),
    ]),
    key: KeyObject.from(leafKeys.privateKey as never)
      .export({ type: 'pkcs8', format: 'pem' })
      .toString(),
  };
}

export function isDistinguishedName(subject: string): boolean {
  try {
    return new x509.Name(subject).toJSON().length > 0;
  } catch {
    return false;
  }
}

/** A PKCS#10 request in PEM. */
export async function certificateRequest(subject: string, jwk: PublicJwk, signer: Signer): Promise<string> {
  const publicKey = await crypto.subtle.importKey('jwk', jwk, ES256, true, ['verify']);
  // The library signs through WebCrypto, but the key may be in an HSM.
  const subtle = {
    exportKey: crypto.subtle.exportKey.bind(crypto.subtle),
    sign: (_algorithm: unknown, _key: unknown, data: ArrayBuffer) => signer.sign(Buffer.from(data)),
  };
  const request = await x509.Pkcs10CertificateRequestGenerator.create(
    {
      name: subject,
      keys: { publicKey, privateKey: publicKey },
      signingAlgorithm: ES256,
      extensions: [signatureUsage()],
    },
    { subtle } as unknown as Crypto,
  );
  if (!(await request.verify(crypto))) throw new Error('the request does not verify: the private key is another');
  return `${request.toString('pem')}\n`;
}
