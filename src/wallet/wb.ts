// Authenticated requests to the wallet backend, under /v1/wb: steps 001 to 007 of the flow.
import { type JsonObject, TYP } from '../protocol/claims.js';
import { textOf } from './connection.js';
import { claimsOf } from './encoding.js';
import { hasCode } from './error.js';
import { tokenFromMdvm } from './mdvm.js';
import type { Operation } from './operation.js';
import { generalJws, type Signer } from './signing.js';
import type { Device } from './state.js';

const RENEW_TOKEN_BEFORE = 600;

/** What one kind of request adds to the common ones. */
export interface WbRequest {
  claims: JsonObject;
  /** The keys that sign after the auth key. */
  signers?: Signer[];
  body?: JsonObject;
}

/** One attempt. `prepare` runs once the challenge is known, because a key attestation holds it. */
export async function callWb(
  op: Operation,
  device: Device,
  route: string,
  prepare: (challenge: string) => WbRequest | Promise<WbRequest>,
): Promise<JsonObject> {
  const mdvm_token = await freshMdvmToken(op, device);
  const wb_auth_challenge = await fetchChallenge(op);
  const { claims, signers = [], body } = await prepare(wb_auth_challenge);
  const payload = { aud: op.connection.url, wb_auth_challenge, mdvm_token, ...claims };
  const wi_wb_auth_pop = await generalJws([op.authSigner(device), ...signers], TYP.authPop, payload);
  try {
    return await op.connection.call(route, { body: JSON.stringify({ wi_wb_auth_pop, ...body }) });
  } catch (error) {
    // Only a renewal can show the backend that a vulnerable phone has had its update.
    if (hasCode(error, 'MDVM_TOKEN_EXPIRED', 'MDVM_TOKEN_VERIFICATION_FAILURE', 'DEVICE_VULNERABLE_FIXABLE')) {
      device.mdvmToken = undefined;
    }
    throw error;
  }
}

export async function fetchChallenge(op: Operation): Promise<string> {
  return textOf(await op.connection.call('/v1/wb/challenge'), 'wb_auth_challenge');
}

/** Step 001. */
async function freshMdvmToken(op: Operation, device: Device): Promise<string> {
  if (device.mdvmToken && Number(claimsOf(device.mdvmToken).exp) - op.now() > RENEW_TOKEN_BEFORE) {
    return device.mdvmToken;
  }
  const source = op.options.device;
  const sign = op.authSigner(device);
  device.mdvmToken =
    typeof source === 'function'
      ? await source({ jwk: await op.publicKey(device.authAlias), sign })
      : await tokenFromMdvm(op, source, device);
  return device.mdvmToken;
}
