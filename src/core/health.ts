// Which parts of the service work. They fail apart, so that an expired certificate stops no revocation.
import type { Role } from '../keys/keyring.js';
import type { SigningKey } from '../keys/signing-key.js';
import type { Parts } from './parts.js';

export const DUTIES = ['revocation', 'status_lists', 'issuance', 'device_checks'] as const;
export type Duty = (typeof DUTIES)[number];

/** For each duty that this server has, what stops it, or nothing. */
export type Health = Map<Duty, unknown>;

const failureOf = (work: Promise<unknown>): Promise<unknown> =>
  work.then(
    () => undefined,
    (error: unknown) => error,
  );

/** Really reads, writes and signs. */
export async function probeHealth({ store, keys, clock, settings }: Parts): Promise<Health> {
  const signatures = new Map<SigningKey, Promise<string>>();
  async function sign(role: Role): Promise<void> {
    const key = keys.current(role, clock());
    if (!signatures.has(key)) signatures.set(key, key.sign('readiness-probe', {}));
    await signatures.get(key);
  }
  const [reading, writing, status, wia, mdvm] = await Promise.all([
    failureOf(store.probeReading()),
    failureOf(store.probeWriting()),
    failureOf(sign('status')),
    failureOf(sign('wia')),
    settings.mdvm.enabled ? failureOf(sign('mdvm')) : undefined,
  ]);
  const health: Health = new Map([
    ['revocation', writing],
    ['status_lists', reading ?? status],
    ['issuance', writing ?? wia],
  ]);
  return settings.mdvm.enabled ? health.set('device_checks', writing ?? mdvm) : health;
}
