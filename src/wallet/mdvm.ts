// The client of the backend's own MDVM, under /v1/mdvm.
import { iosClientData, type JsonObject, type PublicJwk } from '../protocol/claims.js';
import { textOf } from './connection.js';
import { base64, base64url, sha256, spki, uncompressedPoint } from './encoding.js';
import { hasCode, isKeyInvalid, WalletError } from './error.js';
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
  return registerKey(op, phone, { authAlias }, challenge);
}

/** On Android this makes the key. On iOS it must exist. */
async function registerKey(op: Operation, phone: Phone, device: Device, challenge: string): Promise<Vouched> {
  const { authAlias } = device;
  let evidence: JsonObject;
  if (phone.os === 'android') {
    evidence = await androidEvidence(op, phone, authAlias, challenge);
  } else {
    device.appAttestKeyId = await phone.generateKey();
    evidence = await iosAttestation(
      phone,
      device.appAttestKeyId,
      clientDataOf(await op.publicKey(authAlias), challenge),
    );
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
  if (device.mdvmWiId) return phone.os === 'android' ? renewAndroid(op, phone, device) : renewIos(op, phone, device);
  if (isStranded(op, device)) {
    throw new WalletError('DEVICE_NOT_REGISTERED', "the backend's MDVM cannot take over this auth key; register again");
  }
  try {
    const { mdvmToken } = Object.assign(device, await registerKey(op, phone, device, await fetchChallenge(op)));
    await op.save();
    return mdvmToken;
  } catch (error) {
    if (hasCode(error, 'KEY_ALREADY_REGISTERED')) device.isIdLost = true;
    throw error;
  }
}

async function renewAndroid(op: Operation, phone: AndroidPlatform, device: Device): Promise<string> {
  const challenge = await fetchChallenge(op);
  // The auth key cannot be attested again, so a throwaway key shows the phone as it is today.
  const [reattestAlias] = await op.newAliases(1);
  const body = await androidEvidence(op, phone, reattestAlias, challenge);
  const answer = await signedCall(op, '/v1/mdvm/android/renewal', { challenge, device, body, reattestAlias });
  return textOf(answer, 'mdvm_token');
}

/** An App Attest key that is gone, or that the backend does not know, is replaced. The auth key proves the new one. */
async function renewIos(op: Operation, phone: IosPlatform, device: Device): Promise<string> {
  async function renewWith(evidenceOf: typeof iosAssertion, keyId: string): Promise<string> {
    const challenge = await fetchChallenge(op);
    const body = await evidenceOf(phone, keyId, clientDataOf(await op.publicKey(device.authAlias), challenge));
    return textOf(await signedCall(op, '/v1/mdvm/ios/renewal', { challenge, device, body }), 'mdvm_token');
  }
  try {
    if (device.appAttestKeyId) return await renewWith(iosAssertion, device.appAttestKeyId);
  } catch (error) {
    // The backend has another key after it was restored from a backup.
    const isUnknown = hasCode(error, 'SECURITY_VIOLATION') && /App Attest assertion fails/.test(String(error));
    if (!isKeyInvalid(error) && !isUnknown) throw error;
  }
  // Without an id until the backend has answered, so that whatever breaks off leads here again.
  device.appAttestKeyId = undefined;
  await op.save();
  const keyId = await phone.generateKey();
  const token = await renewWith(iosAttestation, keyId);
  device.appAttestKeyId = keyId;
  await op.save();
  return token;
}

/** Deletes the wallet's account with it. */
export async function deleteDevice(op: Operation, device: Device): Promise<void> {
  await signedCall(op, '/v1/mdvm/deleteAccount', { challenge: await fetchChallenge(op), device });
}

async function fetchChallenge(op: Operation): Promise<string> {
  return textOf(await op.connection.call('/v1/mdvm/challenge'), 'mdvm_auth_challenge');
}

async function androidEvidence(
  op: Operation,
  phone: AndroidPlatform,
  alias: string,
  challenge: string,
): Promise<JsonObject> {
  return {
    wi_device_class: await phone.deviceClass(),
    wi_android_key_attestation: (await op.attestedKey(phone, alias, challenge)).map(base64),
    pap_playintegrity_attestation: (await phone.playIntegrityToken?.(sha256(challenge))) ?? '',
  };
}

async function iosAttestation(phone: IosPlatform, keyId: string, clientData: string): Promise<JsonObject> {
  return {
    pap_devicecheck_attestation: base64(await phone.attestKey(keyId, sha256(clientData), clientData)),
    ...(await iosAssertion(phone, keyId, clientData)),
  };
}

async function iosAssertion(phone: IosPlatform, keyId: string, clientData: string): Promise<JsonObject> {
  return {
    wi_device_class: await phone.deviceClass(),
    pap_devicecheck_assertion: base64(await phone.generateAssertion(keyId, sha256(clientData), clientData)),
  };
}

function clientDataOf(authKey: PublicJwk, challenge: string): string {
  return iosClientData(base64url(uncompressedPoint(authKey)), base64url(sha256(challenge)));
}

async function signedCall(op: Operation, route: string, call: MdvmCall): Promise<JsonObject> {
  const { challenge, device, reattestAlias } = call;
  const body = call.body && JSON.stringify(call.body);
  const method = body ? 'POST' : 'DELETE';
  const headers = await withHttpSignatures({
    method,
    path: op.connection.pathOf(route),
    headers: {
      'auth-challenge': challenge,
      ...(device.mdvmWiId && { 'mdvm-wi-id': device.mdvmWiId }),
      ...(body && { 'content-digest': `sha-256=:${base64(sha256(body))}:` }),
    },
    signers: {
      'mdvm-auth-sig': op.authSigner(device),
      ...(reattestAlias && { 'mdvm-reattest-sig': op.signer(reattestAlias) }),
    },
    created: op.now(),
  });
  return op.connection.call(route, { method, headers, body });
}
