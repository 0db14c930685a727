// An account's beginning and its two ends.
import { Connection, textOf } from './connection.js';
import { hasCode, WalletError } from './error.js';
import { deleteDevice, isStranded, registerDevice } from './mdvm.js';
import type { Operation } from './operation.js';
import type { Device } from './state.js';
import type { ConnectionOptions, Registration } from './types.js';
import { callWb } from './wb.js';

export async function register(op: Operation): Promise<Registration> {
  const { device, walletId } = op.state;
  if (!device || !(await op.hasAuthKey(device))) op.forgetAccount();
  else if (isStranded(op, device)) await abandon(op);
  else if (walletId) throw new WalletError('ALREADY_REGISTERED', 'this wallet is already registered');
  const isResumed = op.state.device !== undefined;
  try {
    return await op.connection.retrying(() => tryToRegister(op));
  } catch (error) {
    // The backend drops a device that stays without a wallet, and a phone can lose the key meanwhile.
    if (!isResumed || !hasCode(error, 'ACCOUNT_NOT_FOUND', 'AUTH_KEY_LOST', 'DEVICE_NOT_REGISTERED')) throw error;
    op.forgetAccount();
    return op.connection.retrying(() => tryToRegister(op));
  }
}

/** Erases the account if its last token still allows that. Otherwise its code still revokes it. */
async function abandon(op: Operation): Promise<void> {
  try {
    await deleteAccount(op);
  } catch (error) {
    if (!hasCode(error, 'NOT_REGISTERED', 'DEVICE_NOT_REGISTERED', 'AUTH_KEY_LOST')) throw error;
    op.forgetAccount();
  }
}

async function tryToRegister(op: Operation): Promise<Registration> {
  const device = op.state.device ?? (await newDevice(op));
  op.state.device = device;
  await op.save();
  try {
    const answer = await callWb(op, device, '/v1/wb/register', () => ({ claims: { wb_operation: 'register' } }));
    const registration = {
      walletId: textOf(answer, 'wb_wi_id'),
      revocationCode: textOf(answer, 'wb_wi_revocation_code'),
    };
    op.state.walletId = registration.walletId;
    return registration;
  } catch (error) {
    // An earlier answer was lost, and the revocation code with it. The next attempt takes a new auth key.
    if (hasCode(error, 'KEY_ALREADY_REGISTERED', 'ACCOUNT_NOT_FOUND')) {
      if (device.mdvmWiId) await deleteDevice(op, device).catch(() => undefined);
      op.forgetAccount();
    }
    throw error;
  }
}

async function newDevice(op: Operation): Promise<Device> {
  const source = op.options.device;
  if (typeof source !== 'function') return registerDevice(op, source);
  const [authAlias] = await op.newAliases(1);
  await op.keyStore.generate(authAlias);
  return { authAlias };
}

export async function deleteAccount(op: Operation): Promise<void> {
  const { device, walletId } = await op.account();
  try {
    await op.connection.retrying(() => tryToDelete(op, device, walletId));
  } catch (error) {
    // So it looks when an earlier attempt arrived and its answer did not.
    if (!hasCode(error, 'ACCOUNT_NOT_FOUND')) throw error;
  }
  op.forgetAccount();
}

async function tryToDelete(op: Operation, device: Device, walletId: string): Promise<void> {
  try {
    // The MDVM's route needs no token, so it also serves a phone that would no longer get one.
    if (device.mdvmWiId) return await deleteDevice(op, device);
  } catch (error) {
    // After a move to an outside MDVM, the wallet outlives the built-in one's routes and records.
    const isGone = error instanceof WalletError && error.status === 404;
    if (!isGone || typeof op.options.device !== 'function') throw error;
  }
  await callWb(op, device, '/v1/wb/delete', () => ({ claims: { wb_wi_id: walletId, wb_operation: 'delete' } }));
}

/**
 * Revokes a wallet for good. It needs only the code, so it works from another device, and may be repeated.
 *
 * @example
 * await revokeWallet({ url: 'https://wallet-provider.example', revocationCode });
 */
export async function revokeWallet(options: ConnectionOptions & { revocationCode: string }): Promise<void> {
  const connection = new Connection(options);
  const body = JSON.stringify({ wb_wi_revocation_code: options.revocationCode });
  const answer = await connection.retrying(() => connection.call('/v1/wb/revoke', { body }));
  if (answer.status !== 'revoked') throw new WalletError('UNEXPECTED_ANSWER', 'the answer confirms no revocation');
}
