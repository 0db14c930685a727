// The names and shapes of the protocol's tokens. Free of Node, because the wallet SDK imports it.

export const TYP = {
  wbChallenge: 'wb-auth-challenge+jwt',
  mdvmChallenge: 'mdvm-auth-challenge+jwt',
  authPop: 'wi-wb-auth-pop+jwt',
  mdvmToken: 'mdvm-token+jwt',
  wia: 'oauth-client-attestation+jwt',
  wiaPop: 'oauth-client-attestation-pop+jwt',
  keyAttestation: 'key-attestation+jwt',
  statusList: 'statuslist+jwt',
} as const;

export type Platform = 'android' | 'ios';

export type PublicJwk = { kty: 'EC'; crv: 'P-256'; x: string; y: string };

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** What an iOS app hashes into `clientDataHash`. Both arguments are base64url; the order of members is fixed. */
export function iosClientData(authKeyPoint: string, challengeHash: string): string {
  const purpose = 'ios app-attest: secure enclave protected key';
  return JSON.stringify({ purpose, publicKey: authKeyPoint, challenge: challengeHash });
}
