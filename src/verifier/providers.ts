// Wallet providers and their trust anchors, as the options give them.
import { X509Certificate } from 'node:crypto';
import { sha256 } from '../protocol/encoding.js';
import type { TrustOptions } from './options.js';

export interface TrustAnchor {
  /** Names the key, not the certificate, so that a stored status outlives the certificate's renewal. */
  id: string;
  certificate: X509Certificate;
}

export interface Provider {
  /** One of `trustAnchors` has none. */
  name?: string;
  /** The names under which a trusted list has its wallets. */
  walletNames?: string[];
  issuance: TrustAnchor[];
  revocation: TrustAnchor[];
}

export function anchorOf(certificate: X509Certificate): TrustAnchor {
  const spki = certificate.publicKey.export({ type: 'spki', format: 'der' });
  return { id: sha256(spki).toString('base64url'), certificate };
}

export function parseAnchors(option: string, texts: unknown): TrustAnchor[] {
  if (!Array.isArray(texts) || texts.length === 0) throw new TypeError(`${option} must be a list of PEM texts`);
  return texts.flatMap((text, index) => {
    const blocks = String(text).match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g);
    if (!blocks) throw new TypeError(`${option}[${index}] holds no certificate in PEM form`);
    try {
      return blocks.map((pem) => anchorOf(new X509Certificate(pem)));
    } catch (cause) {
      throw new TypeError(`${option}[${index}] holds a damaged certificate`, { cause });
    }
  });
}

export function configuredProviders({ trustAnchors = [], providers = [] }: TrustOptions): Provider[] {
  if (!Array.isArray(providers)) throw new TypeError('providers must be a list');
  const named = providers.map((provider, index): Provider => {
    const [option, name] = [`providers[${index}]`, provider?.name];
    if (typeof name !== 'string' || name === '') throw new TypeError(`${option}.name must be a text`);
    if (providers.findIndex((each) => each.name === name) < index) throw new TypeError(`${option}.name is taken`);
    const issuance = parseAnchors(`${option}.issuance`, provider.issuance);
    const revocation = isNone(provider.revocation)
      ? issuance
      : parseAnchors(`${option}.revocation`, provider.revocation);
    return { name, issuance, revocation };
  });
  const bare = isNone(trustAnchors) ? [] : parseAnchors('trustAnchors', trustAnchors);
  return [...named, ...bare.map((anchor) => ({ issuance: [anchor], revocation: [anchor] }))];
}

const isNone = (list: unknown): boolean => list === undefined || (Array.isArray(list) && list.length === 0);
