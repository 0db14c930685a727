import type { KeyStore } from '../wallet/platform.js';

/** What both kinds of simulated phone can do. */
export interface Phone<Device, State> {
  keyStore: KeyStore;
  /** Changes the phone from now on, as an update or a downgrade would. Its keys stay. */
  update(changes: Partial<Device>): void;
  /** All of the phone, private keys too, ready for `JSON.stringify`. Give it back as the option `state`. */
  save(): State;
}

export interface PhoneOptions<Profile, State> {
  /** A named set of properties. Properties given beside it win. */
  profile?: Profile;
  /** From `save()`. A profile or properties given beside it change the restored phone. */
  state?: State;
  /** The phone's clock. */
  now?: () => Date;
}

/** Lays `changes` over `device`. An undefined value changes nothing. */
export function changed<Device>(device: Device, changes: Partial<Device>): Device {
  return { ...device, ...Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) };
}

export function profileNamed<Changes>(profiles: Record<string, Changes>, name: string): Changes {
  const changes = new Map(Object.entries(profiles)).get(name);
  if (!changes) throw new RangeError(`there is no profile "${name}"; choose from ${Object.keys(profiles).join(', ')}`);
  return changes;
}
