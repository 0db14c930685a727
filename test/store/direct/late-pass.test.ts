import { expect, test } from 'vitest';
import { writeMark } from '../../../src/store/marks.js';
import { addDevice, DAY, describeStore, NOW, register } from './fixtures.js';

const [PERIOD, RESUMED] = [400 * DAY, NOW + 100 * DAY];

describeStore('retention that has paused', (open) => {
  test.each([
    [15 * DAY, []],
    [15 * DAY + 1, ['outside']],
  ])('for %i seconds spares %j, whose entries it may have missed', async (pause, spared) => {
    const { store, database } = await open();
    await store.retention.begin(NOW);
    for (const key of ['outside', 'inside']) await register(store, key);
    await addDevice(store, 'inside', { mdvmWiId: 'phone inside' });
    async function keysAfterPass(horizon, sinceLast) {
      await writeMark(database, 'retention pass', horizon - sinceLast);
      for (let steps = 0; await store.retention.step(PERIOD, horizon, NOW); steps++) expect(steps).toBeLessThan(9);
      return (await database.query('SELECT thumbprint FROM accounts')).map(({ thumbprint }) => thumbprint);
    }
    expect(await keysAfterPass(RESUMED, pause)).toHaveLength(2);
    const end = RESUMED - 16 * DAY + PERIOD;
    expect([await keysAfterPass(end, DAY), await keysAfterPass(end + 1, DAY)]).toEqual([spared, []]);
  });
});
