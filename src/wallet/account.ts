// An account's beginning and its two ends.
import { Connection, textOf } from './connection.js';
import { hasCode, WalletError } from './error.js';
import { deleteDevice, registerDevice } from './mdvm.js';
import type { Operation } from './operation.js';
import type { Device } from './state.js';
import type { ConnectionOptions, Registration } from './types.js';
import { callWb } from './wb.js';

export async function register(op: Operation): Promise<Registration> {
  const { device, walletId } = op.state;
  if (!device || !(await op.hasKey(device.authAlias))) op.forgetAccount();
  else if (walletId) throw new WalletError('ALREADY_REGISTERED', 'this wallet is already registered');
  return op.connection.retrying(() => tryToRegister(op));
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
  const claims = { wb_wi_id: walletId, wb_operation: 'delete' };
  try {
    // The MDVM's route needs no token, so it also serves a phone that would no longer get one.
    await op.connection.retrying<unknown>(() =>
      device.mdvmWiId ? deleteDevice(op, device) : callWb(op, device, '/v1/wb/delete', () => ({ claims })),
    );
  } catch (error) {
    // So it looks when an earlier attempt arrived and its answer did not.
    if (!hasCode(error, 'ACCOUNT_NOT_FOUND')) throw error;
  }
  op.forgetAccount();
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
