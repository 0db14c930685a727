// Which of the operator's serial numbers count. People paste whole chains, of which only one key has leaked.
import { InputError } from '../config/input-error.js';
import { serialFor } from '../simulator/certificate.js';
import { Key } from '../simulator/key.js';

/** Android gives every leaf this serial. */
const LEAF = '1';

/** Of Google's root certificates, and the simulator's. A forger leaves the root out, so it would stop only others. */
const ROOTS = new Set([
  'e8fa196314d2fa18',
  'd50ff25ba3f2d6b3',
  'c36b7c44b9ae1831',
  'f1c172a699eaf51d',
  '84a9d0297b0eb58ae7ff0e80de760605',
  serialFor(Key.wellKnown('android root')),
]);

/** A factory chain, and a remotely provisioned one. */
const CHAIN_LENGTHS = [4, 5];

export interface Sifted {
  counted: string[];
  /** Leaves, roots, and the authorities between a pasted chain's attestation key and its root. */
  ignored: string[];
  /** A root that ends no recognised chain: the serials beside it may be those of authorities. */
  strayRoot?: string;
}

export function siftSerials(serials: string[]): Sifted {
  const sifted: Sifted = { counted: [], ignored: [] };
  for (let i = 0; i < serials.length; i++) {
    const serial = serials[i] as string;
    const length = serial === LEAF && CHAIN_LENGTHS.find((each) => ROOTS.has(serials[i + each - 1] ?? ''));
    if (length) {
      sifted.counted.push(serials[i + 1] as string);
      sifted.ignored.push(LEAF, ...serials.slice(i + 2, i + length));
      i += length - 1;
    } else {
      if (ROOTS.has(serial)) sifted.strayRoot = serial;
      sifted[serial === LEAF || ROOTS.has(serial) ? 'ignored' : 'counted'].push(serial);
    }
  }
  return sifted;
}

export const strayRootAdvice = (serial: string): string =>
  `${serial} is a root's serial, so others in the list may be those of authorities that sound phones share; ` +
  'of a leaked chain, list only certificate 1, the one after the leaf';

/** For an addition, which can still be refused. */
export function siftNewSerials(serials: string[]): Sifted {
  const sifted = siftSerials(serials);
  if (sifted.strayRoot) throw new InputError(strayRootAdvice(sifted.strayRoot));
  return sifted;
}

/** In words, or nothing if all count. */
export function describeIgnored(serials: string[]): string | undefined {
  const ignored = [...new Set(siftSerials(serials).ignored)];
  if (ignored.length === 0) return undefined;
  const named = `${ignored.slice(0, 10).join(', ')}${ignored.length > 10 ? ' and more' : ''}`;
  return `These serials do not count, as sound phones have them too (leaf, authorities, root): ${named}.`;
}
