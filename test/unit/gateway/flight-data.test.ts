import fc from 'fast-check';
import t from 'tap';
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
