import fc from 'fast-check';
import t from 'tap';
import { BindingCache } from '../../../server/gateway/exchange/binding-cache.js';
import { decodeFlightData, encodeFlightData } from '../../../server/gateway/exchange/flight-data.js';
import { MessageReader } from '../../../server/gateway/exchange/transport.js';
import { flightService } from '../../../server/remote/client.js';
import { damaged, seed } from '../../support/damage.js';

t.test('a FlightData reads the same however the socket cut it, and as protobufjs reads it', async (t) => {
  const bytes = fc.uint8Array({ maxLength: 300, size: 'max' });
  const message = fc.record({ header: bytes, appMetadata: bytes, body: bytes }).map(encodeFlightData);
  const read = (decode) => {
    try {
      const { dataHeader, appMetadata, dataBody, body = [dataBody] } = decode();
      return [dataHeader, appMetadata, Buffer.concat(body)].map((field) => field.toString('hex')).join();
    } catch {
      return 'refused';
    }
  };
  const outcomes = new Set();
  const perhapsDamaged = message.chain((good) => fc.oneof(fc.constant(good), damaged(good)));
  for (const [sent, step] of fc.sample(fc.tuple(perhapsDamaged, fc.integer({ min: 1, max: 700 })), {
    seed,
    numRuns: 3000,
  })) {
    const reader = new MessageReader();
    let got;
    for (let at = 0; at < sent.length && !got; at += step) {
      reader.push(sent.subarray(at, at + step));
      got = reader.next();
    }
    if (!got) continue;
    const expected = read(() =>
      flightService.DoExchange.requestDeserialize(sent.subarray(5, 5 + got.length)),
    );
    outcomes.add(
      read(() => decodeFlightData(got)) !== expected
        ? 'different'
        : expected === 'refused'
          ? expected
          : 'same',
    );
  }
  t.strictSame([...outcomes].sort(), ['refused', 'same']);
});

const fn = { info: { name: 'f' }, deployment: { version: 'v', settingsId: 's' } };

/** A cache over a pool that counts how often it is asked. */
function cacheOver(answer = async () => Buffer.alloc(8)) {
  const pool = { asked: 0, bind: () => (pool.asked++, answer()) };
  const cache = new BindingCache(pool);
  return { pool, bind: (schema, of = fn) => cache.bind(of, 'arrow', Buffer.from(schema)) };
}

t.test('streams with one schema share one question, until the settings change', async (t) => {
  const { pool, bind } = cacheOver();
  const [first, second] = await Promise.all([bind('a'), bind('a')]);
  t.equal(first, second);
  t.equal(pool.asked, 1);
  await bind('b');
  await bind('a', { ...fn, deployment: { version: 'v', settingsId: 'other' } });
  t.equal(pool.asked, 3);
});

t.test('a refusal is not remembered', async (t) => {
  const { pool, bind } = cacheOver(() => Promise.reject(new Error('the worker was lost')));
  await t.rejects(bind('a'));
  await t.rejects(bind('a'));
  t.equal(pool.asked, 2);
});

t.test('the least recently used goes first when the cache is full', async (t) => {
  const { bind } = cacheOver();
  const [used, unused] = [await bind('used'), await bind('unused')];
  for (let other = 0; other < 3000; other++) await Promise.all([bind(String(other)), bind('used')]);
  t.equal(await bind('used'), used);
  t.not(await bind('unused'), unused);
});
