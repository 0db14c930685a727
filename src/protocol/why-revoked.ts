// What a person is told of a revocation: by the server, and by the SDK once it no longer asks the server.
import type { RevocationCause } from './codes.js';

const ENDINGS: Record<RevocationCause, string> = {
  owner: " at its owner's request; set up a new one",
  operator: " by its provider; ask the provider's support why, and set up a new one",
  pid_provider: ' at the request of the issuer of its identity data; if that is a mistake, contact that issuer',
  device_vulnerable: ' because this phone is no longer safe; set up a new one on another phone',
  provider_closed: ' because its provider has closed down; set up a wallet of another provider',
};

/** The first release stored no cause, and a newer server may name one that is not known here. */
export function whyRevoked(cause: string | undefined): string {
  const ending = Object.entries(ENDINGS).find(([name]) => name === cause)?.[1];
  return `this wallet is revoked for good${ending ?? '; set up a new one'}`;
}
