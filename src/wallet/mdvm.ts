// The client of the backend's own MDVM, under /v1/mdvm.
import { iosClientData, type JsonObject, type PublicJwk } from '../protocol/claims.js';
import { textOf } from './connection.js';
import { base64, base64url, sha256, spki, uncompressedPoint } from './encoding.js';
import { hasCode, WalletError } from './error.js';
import type { Operation } from './operation.js';
import type { AndroidPlatform, IosPlatform } from './platform.js';
import { withHttpSignatures } from './signing.js';
import type { Device } from './state.js';

type Phone = AndroidPlatform | IosPlatform;
type Vouched = Device & { mdvmToken: string };

interface MdvmCall {
  challenge: string;
  device: Device;
  /** Absent on a deletion. */
  body?: JsonObject;
  reattestAlias?: string;
}

/** Makes a new auth key each time, because Android attests a key only as it makes it. */
export async function registerDevice(op: Operation, phone: Phone): Promise<Device> {
  const challenge = await fetchChallenge(op);
  const [authAlias] = await op.newAliases(1);
  if (phone.os === 'ios') await op.keyStore.generate(authAlias);
  return registerKey(op, phone, authAlias, challenge);
}

/** On Android this makes the key. On iOS it must exist. */
async function registerKey(op: Operation, phone: Phone, authAlias: string, challenge: string): Promise<Vouched> {
  const device: Device = { authAlias };
  let evidence: JsonObject;
  if (phone.os === 'android') {
    evidence = await androidEvidence(phone, authAlias, challenge);
  } else {
    device.appAttestKeyId = await phone.generateKey();
    const hash = await clientDataHash(await op.publicKey(authAlias), challenge);
    const attestation = await phone.attestKey(device.appAttestKeyId, hash);
    evidence = { pap_devicecheck_attestation: base64(attestation), ...(await iosEvidence(phone, device, hash)) };
  }
  const body = { wi_mdvm_auth_pubk: base64(spki(await op.publicKey(authAlias))), ...evidence };
  const answer = await signedCall(op, `/v1/mdvm/${phone.os}/register`, { challenge, device, body });
  return { ...device, mdvmWiId: textOf(answer, 'mdvm_wi_id'), mdvmToken: textOf(answer, 'mdvm_token') };
}

/** Whether the app has moved to the built-in MDVM, and that can never vouch for the auth key from before. */
export function isStranded({ options }: Operation, device: Device): boolean {
  if (typeof options.device === 'function' || device.mdvmWiId) return false;
  return options.device.os === 'android' || device.isIdLost === true;
}

/** Answers a fresh `mdvm_token`. An iPhone that comes from an outside MDVM registers the auth key that it has. */
export async function tokenFromMdvm(op: Operation, phone: Phone, device: Device): Promise<string> {
  if (device.mdvmWiId) return renewDevice(op, phone, device);
  if (isStranded(op, device)) {
    throw new WalletError('DEVICE_NOT_REGISTERED', "the backend's MDVM cannot take over this auth key; register again");
  }
  try {
    const { mdvmToken } = Object.assign(
      device,
      await registerKey(op, phone, device.authAlias, await fetchChallenge(op)),
    );
    await op.save();
    return mdvmToken;
  } catch (error) {
    if (hasCode(error, 'KEY_ALREADY_REGISTERED')) device.isIdLost = true;
    throw error;
  }
}

async function renewDevice(op: Operation, phone: Phone, device: Device): Promise<string> {
  const challenge = await fetchChallenge(op);
  const call: MdvmCall = { challenge, device };
  if (phone.os === 'android') {
    // The auth key cannot be attested again, so a throwaway key shows the phone as it is today.
    [call.reattestAlias] = await op.newAliases(1);
    call.body = await androidEvidence(phone, call.reattestAlias, challenge);
  } else {
    call.body = await iosEvidence(phone, device, await clientDataHash(await op.publicKey(device.authAlias), challenge));
  }
  return textOf(await signedCall(op, `/v1/mdvm/${phone.os}/renewal`, call), 'mdvm_token');
}

/** Deletes the wallet's account with it. */
export async function deleteDevice(op: Operation, device: Device): Promise<void> {
  await signedCall(op, '/v1/mdvm/deleteAccount', { challenge: await fetchChallenge(op), device });
}

async function fetchChallenge(op: Operation): Promise<string> {
  return textOf(await op.connection.call('/v1/mdvm/challenge'), 'mdvm_auth_challenge');
}

async function androidEvidence(phone: AndroidPlatform, alias: string, challenge: string): Promise<JsonObject> {
  const nonce = await sha256(challenge);
  return {
    wi_device_class: await phone.deviceClass(),
    wi_android_key_attestation: (await phone.generateAttestedKey(alias, nonce)).map(base64),
    pap_playintegrity_attestation: (await phone.playIntegrityToken?.(nonce)) ?? '',
  };
}

async function iosEvidence(phone: IosPlatform, { appAttestKeyId }: Device, hash: Uint8Array): Promise<JsonObject> {
  if (!appAttestKeyId) throw new WalletError('STATE_UNREADABLE', 'the saved state is not that of an iPhone');
  return {
    wi_device_class: await phone.deviceClass(),
    pap_devicecheck_assertion: base64(await phone.generateAssertion(appAttestKeyId, hash)),
  };
}

async function clientDataHash(authKey: PublicJwk, challenge: string): Promise<Uint8Array> {
  return sha256(iosClientData(base64url(uncompressedPoint(authKey)), base64url(await sha256(challenge))));
}

async function signedCall(op: Operation, route: string, call: MdvmCall): Promise<JsonObject> {
  const { challenge, device, reattestAlias } = call;
  const body = call.body && JSON.stringify(call.body);
  const method = body ? 'POST' : 'DELETE';
  const headers = await withHttpSignatures(op.keyStore, {
    method,
    path: new URL(op.connection.url + route).pathname,
    headers: {
      'auth-challenge': challenge,
      ...(device.mdvmWiId && { 'mdvm-wi-id': device.mdvmWiId }),
      ...(body && { 'content-digest': `sha-256=:${base64(await sha256(body))}:` }),
    },
    signers: { 'mdvm-auth-sig': device.authAlias, ...(reattestAlias && { 'mdvm-reattest-sig': reattestAlias }) },
    created: op.now(),
  });
  return op.connection.call(route, { method, headers, body });
}
