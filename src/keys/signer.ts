import { type KeyObject, sign } from 'node:crypto';

/** A P-256 private key, wherever it lives. */
export interface Signer {
  /** ECDSA with SHA-256, as the 64 bytes r||s. */
  sign(data: Buffer): Promise<Buffer>;
}

export function localSigner(key: KeyObject): Signer {
  return { sign: async (data) => sign('sha256', data, { key, dsaEncoding: 'ieee-p1363' }) };
}
