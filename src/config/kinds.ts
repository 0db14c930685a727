// The kinds of single values, each in every spelling that has one meaning.
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { DAY, HOUR, MINUTE } from '../protocol/time.js';
import { type Field, scalar } from './field.js';

export function matching(kind: string, doc: string, pattern: RegExp): Field<string> {
  return scalar(kind, doc, (value) => (pattern.test(value) ? value : undefined));
}

export const text = (doc: string): Field<string> =>
  matching('one line of text, up to 1000 characters', doc, /^[^\p{Cc}\p{Cs}]{1,1000}$/u);

export const path = (doc: string): Field<string> =>
  scalar('a path', doc, (value, base) => (/^\P{Cc}+$/u.test(value) ? resolve(base, value) : undefined));

export function oneOf<const T extends string>(choices: readonly T[], doc: string): Field<T> {
  const kind = choices.map((choice) => `\`${choice}\``).join(' or ');
  return scalar(kind, doc, (value) => choices.find((choice) => choice.toLowerCase() === value.toLowerCase()));
}

export const boolean = (doc: string): Field<boolean> =>
  scalar('`true` or `false`', doc, (value) => (/^(true|false)$/i.test(value) ? /^t/i.test(value) : undefined));

export function parseInteger(value: string, min: number, max: number): number | undefined {
  return /^\d{1,15}$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined;
}

export const integer = (min: number, max: number, doc: string): Field<number> =>
  scalar(`a whole number from ${min} to ${max}`, doc, (value) => parseInteger(value, min, max));

const UNITS: Record<string, number> = { s: 1, m: MINUTE, h: HOUR, d: DAY };

function parseDuration(value: string): number {
  if (!/^(\d{1,9} ?[smhd] ?){1,4}$/.test(value)) return Number.NaN;
  const parts = [...value.matchAll(/(\d+) ?([smhd])/g)];
  return parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (UNITS[unit] ?? 0), 0);
}

/** In seconds. A bare number is refused: its unit would be a guess. */
export function duration(min: string, max: string, doc: string): Field<number> {
  return scalar(`a duration with its unit, from ${min} to ${max}`, doc, (value) => {
    const seconds = parseDuration(value);
    return seconds >= parseDuration(min) && seconds <= parseDuration(max) ? seconds : undefined;
  });
}

/** In seconds. A time of day needs its zone, since replicas' zones may differ. */
function parseTime(value: string): number | undefined {
  const day = /^(\d{4}-\d\d-\d\d)([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(value)?.[1];
  const milliseconds = Date.parse(value.replace(' ', 'T'));
  // Date.parse turns 30 February into March.
  if (!day || Number.isNaN(milliseconds) || !new Date(day).toISOString().startsWith(day)) return undefined;
  return Math.floor(milliseconds / 1000);
}

export const time = (doc: string): Field<number> => scalar('a time such as 2030-01-31T09:00:00Z', doc, parseTime);

function parseUrl(value: string): URL | undefined {
  const url = /^https?:\/\/\S+$/i.test(value) ? URL.parse(value) : null;
  return url && !url.username && !url.password ? url : undefined;
}

export const url = (doc: string): Field<string> =>
  scalar('an http or https URL', doc, (value) => (parseUrl(value) ? value : undefined));

export const baseUrl = (doc: string): Field<string> =>
  scalar('an http or https URL without query or fragment', doc, (value) =>
    parseUrl(value) && !/[?#]/.test(value) ? value.replace(/\/+$/, '') : undefined,
  );

/** As a browser spells it in `Origin`. */
export const origin = (doc: string): Field<string> =>
  scalar('a web origin such as https://app.example, without a path or `*`', doc, (value) =>
    /^https?:\/\/[^/?#*\\]+\/?$/i.test(value) ? parseUrl(value)?.origin : undefined,
  );

export const addressRange = (doc: string): Field<string> =>
  scalar('an IP address or CIDR range', doc, (value) => {
    const [address = '', bits = '1', ...rest] = value.split('/');
    const family = isIP(address);
    return family && parseInteger(bits, 1, family === 4 ? 32 : 128) && rest.length === 0 ? value : undefined;
  });

const withoutSeparators = (hex: string): string => hex.toLowerCase().replace(/^0x|[\s:]/g, '');

/** As lowercase hex, however keytool, apksigner or a console printed it. */
export const digest = (doc: string): Field<string> =>
  scalar('a SHA-256 digest in hex', doc, (value) => /^[0-9a-f]{64}$/.exec(withoutSeparators(value))?.[0]);

/** A certificate's serial number as Google spells it: lowercase hex without leading zeros. */
export function parseSerial(value: string): string | undefined {
  return /^0*([0-9a-f]{1,80})$/.exec(withoutSeparators(value).slice(0, 200))?.[1];
}

/** "18.1" as "18.1.0", so that versions compare. */
export function parseVersion(value: string): string | undefined {
  const parts = /^(\d{1,4})(?:\.(\d{1,4}))?(?:\.(\d{1,4}))?$/.exec(value);
  return parts ? [1, 2, 3].map((i) => Number(parts[i] ?? 0)).join('.') : undefined;
}

export const version = (doc: string): Field<string> => scalar('a version such as 18 or 18.1', doc, parseVersion);
