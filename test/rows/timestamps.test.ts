import t from 'tap';
import { dateToTimestamp, timestampToDate } from '../../server/sdk/index.js';

t.test('a timestamp gives the millisecond in which it falls', async (t) => {
  t.equal(timestampToDate(1700000000123999999n, 'ns').toISOString(), '2023-11-14T22:13:20.123Z');
  t.equal(timestampToDate(-1n, 'us').toISOString(), '1969-12-31T23:59:59.999Z');
  t.equal(timestampToDate(-62135596800n, 's').toISOString(), '0001-01-01T00:00:00.000Z');
  t.throws(() => timestampToDate(2n ** 63n - 1n, 'us'), /beyond Date's range/);
});

t.test('a Date gives its exact timestamp, or none', async (t) => {
  t.equal(dateToTimestamp(new Date(-1), 'ns'), -1000000n);
  t.equal(dateToTimestamp(new Date(-2000), 's'), -2n);
  t.throws(() => dateToTimestamp(new Date(1), 's'), /fraction/);
  t.throws(() => dateToTimestamp(new Date('2300-01-01'), 'ns'), /beyond/);
  t.throws(() => dateToTimestamp(new Date(NaN), 'ms'), /invalid/);
});
