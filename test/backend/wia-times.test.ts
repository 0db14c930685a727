// Whatever the settings, a WIA's times say nothing about its wallet.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { wiaTimes } from '../../src/backend/wia.js';
import { settingsFrom } from '../../src/config/settings.js';
import { settingsCheck } from '../../src/service/checks/settings.js';
import { DAY, HOUR, START } from '../support/server.js';

/** The ends and whole hours are where the rules meet, so they come up often. */
const between = (min, max) =>
  fc.oneof(
    fc.constantFrom(min, max),
    fc.integer({ min, max }),
    fc.integer({ min, max }).map((value) => Math.max(min, value - (value % HOUR))),
  );
const seconds = (value) => value && `${value}s`;

const allowedSettings = fc
  .tuple(between(1, DAY), between(31 * DAY, 3650 * DAY))
  .chain(([ttl, period]) =>
    fc.tuple(
      fc.constant(ttl),
      fc.option(between(1, Math.max(1, Math.min(6 * HOUR, Math.floor(ttl / 2)))), { nil: undefined }),
      between(1, 12 * HOUR),
      fc.constant(period),
      fc.option(between(period, 3650 * DAY), { nil: undefined }),
    ),
  )
  .map(([ttl, granularity, age, period, longest]) =>
    settingsFrom({
      mode: 'sandbox',
      wia: { ttl: seconds(ttl), time_granularity: seconds(granularity) },
      mdvm: { max_token_age: seconds(age) },
      status: { period: seconds(period), max_period: seconds(longest) },
    }),
  );

/** Requests from one period of `wia.time_granularity`, which differ in all that a wallet can differ in. */
const crowds = allowedSettings.chain((settings) => {
  const step = settings.wia.time_granularity;
  const request = fc.record({
    late: between(0, step - 1),
    age: between(-60, settings.mdvm.max_token_age),
    preferredStatusPeriod: fc.option(between(0, settings.status.max_period), { nil: undefined }),
  });
  return fc.record({
    settings: fc.constant(settings),
    start: between(START, START + 2 * DAY).map((time) => time - (time % step)),
    certificateLeft: fc.oneof(between(1, 2 * DAY), fc.constant(365 * DAY)),
    requests: fc.array(request, { minLength: 2, maxLength: 8 }),
  });
});

test('wallets of one period get the same times, which keep every bound', () => {
  const property = fc.property(crowds, ({ settings, start, certificateLeft, requests }) => {
    const { wia, mdvm, status } = settings;
    const certificateNotAfter = start + certificateLeft;
    const [lives, statusEnds] = [new Set(), new Set()];
    // Once the certificate has ended, the keyring gives no key.
    for (const { late, age, preferredStatusPeriod } of requests.filter((each) => each.late < certificateLeft)) {
      const now = start + late;
      const timesFor = (tokenIat) => wiaTimes(settings, { now, tokenIat, certificateNotAfter, preferredStatusPeriod });
      const isAtTheLimit = late === 0 && age === mdvm.max_token_age && Math.min(wia.ttl, certificateLeft) + age >= DAY;
      if (isAtTheLimit) {
        expect(() => timesFor(now - age)).toThrow(expect.objectContaining({ code: 'MDVM_TOKEN_EXPIRED' }));
        continue;
      }
      const { iat, exp, statusExp } = timesFor(now - age);
      expect(iat).toBe(start);
      expect(exp).toBeGreaterThan(now);
      expect(exp).toBeLessThanOrEqual(Math.min(iat + wia.ttl, certificateNotAfter));
      expect(exp - Math.min(now - age, now)).toBeLessThan(DAY);
      expect(statusExp - exp).toBeGreaterThanOrEqual(Math.max(status.period, preferredStatusPeriod ?? 0));
      expect(statusExp % DAY).toBe(0);
      lives.add(exp);
      statusEnds.add(statusExp);
    }
    expect(lives.size).toBeLessThanOrEqual(1);
    expect(statusEnds.size).toBeLessThanOrEqual(2);
  });
  fc.assert(property, { seed: 1, numRuns: 1500 });
});

test('check says when WIAs last less than wia.ttl, or few wallets share an iat', async () => {
  const findings = async (values, mode = 'sandbox') =>
    JSON.stringify(await settingsCheck({ ...settingsFrom({ mode: 'sandbox', ...values }), mode }, START));
  expect(await findings({}, 'production')).not.toMatch(/WIAs last|time_granularity/);
  expect(await findings({ mdvm: { max_token_age: '4h' } })).toContain('WIAs last 72000 s');
  expect(await findings({ wia: { time_granularity: '59s' } }, 'production')).toContain('under a minute');
});
