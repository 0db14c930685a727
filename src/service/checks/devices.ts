import { fetchJwks } from '../../backend/jwks.js';
import { readOutsideMdvms } from '../../backend/mdvm-trust.js';
import { causeOf } from '../../config/input-error.js';
import { Evidence } from '../../devices/evidence.js';
import { readRevocationList } from '../../devices/serial-lists.js';
import { readListFiles } from '../../devices/threats.js';
import type { Check, Finding } from './finding.js';

export const outsideMdvmsCheck: Check = (settings) => {
  readOutsideMdvms(settings);
  return Promise.all(
    settings.mdvm.trust.map(async ({ issuer, jwks_url }): Promise<Finding> => {
      const keys = jwks_url ? await fetchJwks(jwks_url).catch((error) => causeOf(error)) : undefined;
      if (typeof keys === 'string') return ['failed', `${jwks_url}: ${keys}`];
      return keys?.size === 0 ? ['failed', `${jwks_url} has no P-256 key with a kid`] : ['ok', issuer];
    }),
  );
};

export const deviceRulesCheck: Check = (settings) => {
  new Evidence(settings);
  const { classes, leakedKeys } = readListFiles(settings);
  return [['ok', `vulnerable classes in files: ${classes.length}; leaked keys: ${leakedKeys.length}`]];
};

export const googleCheck: Check = async ({ mdvm }, now) => {
  const list = await readRevocationList(mdvm.android.revocation_list, now);
  if (!list) return [];
  const isStale = now - list.at > mdvm.android.revocation_list.max_age;
  return [
    isStale
      ? ['failed', 'the file is older than max_age, so Android calls get 503']
      : ['ok', `entries: ${list.entries.length}`],
  ];
};
