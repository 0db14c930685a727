import type { PublicJwk } from '../protocol/claims.js';

/** The phone's P-256 keys, by alias. */
export interface KeyStore {
  generate(alias: string): Promise<PublicJwk>;
  publicKey(alias: string): Promise<PublicJwk | undefined>;
  /** ES256, as 64 bytes r||s. */
  sign(alias: string, data: Uint8Array): Promise<Uint8Array>;
  delete(alias: string): Promise<void>;
}

/** What both kinds of simulated phone can do. */
export interface Phone<Device, State> {
  keyStore: KeyStore;
  /** What the app reports of the phone, as `wi_device_class`. */
  deviceClass(): Promise<Record<string, string>>;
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
