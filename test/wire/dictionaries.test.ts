import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Dictionary, Int32, Int8, Message, Utf8, makeVector, vectorFromArray } from 'apache-arrow';
import { DictionaryBatch } from 'apache-arrow/ipc/metadata/message';
import fc from 'fast-check';
import t from 'tap';
import { scalarFunction, types } from '../../server/sdk/index.js';
import {
  bind,
  call,
  BATCH,
  failure,
  field,
  identity,
  readReply,
  send,
  toMessages,
  toStream,
} from './support.js';

const utf8 = new Utf8();
const tags = new Dictionary(utf8, new Int32(), 0);

function encoded(values, keys) {
  const { values: data, nullBitmap, nullCount } = vectorFromArray(keys, new Int32()).data[0];
  return makeVector({
    type: tags,
    length: keys.length,
    data,
    nullBitmap,
    nullCount,
    dictionary: vectorFromArray(values, utf8),
  });
}

function delta(values) {
  const [, { header, body }] = toMessages(toStream([encoded(values, [0])]));
  const batch = new DictionaryBatch(Message.decode(header).header().data, 0, true);
  return { header: Message.encode(Message.from(batch, body.length)), body };
}

t.test(
  'an immutable function is called once for each value in use, and answers as if for each row',
  async (t) => {
    const values = ['a', 'bad', null, 'quiet', 'b', null, 'c'];
    const keys = fc.array(fc.option(fc.nat(values.length - 1)), { minLength: 1, maxLength: 20 });
    const outcome = async (volatility, onError, nullable, vector) => {
      const seen = [];
      const row = (text) => {
        seen.push(text);
        if (text === 'bad') throw new RangeError('no');
        return text === 'quiet' ? null : `<${text}>`;
      };
      const fn = scalarFunction({
        name: 'f',
        args: { x: field(utf8, 'x', nullable) },
        returns: types.utf8,
        volatility,
        onError,
        row,
      });
      const answer = await call(fn, [vector]).then(
        ({ vector, nulledRows }) => ({ values: [...vector], nulledRows }),
        ({ kind, message, row }) => ({ kind, message, row }),
      );
      return { seen, answer };
    };
    await fc.assert(
      fc.asyncProperty(
        keys,
        fc.constantFrom('fail', 'null'),
        fc.boolean(),
        async (chosen, onError, nullable) => {
          const general = await outcome('volatile', onError, nullable, encoded(values, chosen));
          const fast = await outcome('immutable', onError, nullable, encoded(values, chosen));
          assert.deepEqual(fast, { seen: [...new Set(general.seen)], answer: general.answer });
          if (general.answer.values) assert.equal(general.seen.length, chosen.length);
        },
      ),
      { seed: 7, numRuns: 150 },
    );
    t.pass();
  },
);

t.test('after many deltas a batch still gets one chunk, no larger than it needs', async (t) => {
  const word = (index) => `value ${index}`.padEnd(40, '.');
  const sizes = [];
  const fn = identity(tags);
  fn.evaluate = ({ args }) => (
    sizes.push(args[0].vector.data[0].dictionary.data.map((chunk) => chunk.length)),
    args[0]
  );
  const [schema, first] = toMessages(toStream([encoded([word(0)], [0])]));
  const binding = bind(fn, schema);
  binding.addDictionary(first);
  const wrong = [];
  for (let last = 4; last <= 1200; last += 4) {
    binding.addDictionary(delta([last - 3, last - 2, last - 1, last].map(word)));
    const keys = [last, 0, null, last >> 1];
    const reply = binding.evaluate(toMessages(toStream([encoded(['unused'], keys)])).at(-1), BATCH);
    const expected = keys.map((key) => (key === null ? null : word(key)));
    if (String([...readReply(binding, reply)]) !== String(expected)) wrong.push(last);
  }
  t.strictSame(wrong, []);
  t.ok(sizes.every((chunks) => chunks.length === 1));
  t.ok(sizes.slice(150).filter(([size]) => size > 3).length < 5, 'the whole dictionary is seldom joined');
});

t.test('a key needs its value, and a key type must hold the values in use', async (t) => {
  t.matchStrict(await failure(call(identity(utf8), [encoded(['a'], [0, 1])])), { kind: 'bad_input', row: 1 });
  const [schema, , batch] = toMessages(toStream([encoded(['a'], [0])]));
  t.matchStrict(await failure(send(identity(utf8), [schema, batch])), {
    kind: 'bad_input',
    message: 'outside its 0 values',
  });

  const narrow = identity(new Dictionary(utf8, new Int8()));
  const many = Array.from({ length: 200 }, (_, index) => String(index));
  t.strictSame([...(await call(narrow, [encoded(many, [199, 3, 199])])).vector], ['199', '3', '199']);
  t.equal((await call(narrow, [vectorFromArray(many.slice(0, 128), utf8)])).vector.get(127), '127');
  t.matchStrict(await failure(call(narrow, [vectorFromArray(many.slice(0, 129), utf8)])), {
    message: '129 distinct values',
  });
});

t.test('a batch that waits for the Zstandard decoder keeps the dictionary that it came with', async (t) => {
  const file = readFileSync(new URL('../fixtures/wire/zstd-replaced.arrows', import.meta.url));
  const [schema, ...rest] = toMessages(file);
  const binding = bind(identity(utf8), schema);
  const pending = [0, 2].map(
    (at) => (binding.addDictionary(rest[at]), binding.evaluate(rest[at + 1], BATCH)),
  );
  t.type(pending[0], Promise);
  t.strictSame(
    (await Promise.all(pending)).map((reply) => readReply(binding, reply).get(2)),
    ['old'.repeat(50), 'new'.repeat(50)],
  );
});

t.test("a stream's dictionaries are limited in all, and a replacement frees its room", async (t) => {
  const large = ['x'.repeat(9000)];
  const [schema, whole] = toMessages(toStream([encoded(large, [0])]));
  const binding = bind(identity(utf8), schema, {
    limits: { maxMessageBytes: 10_000, maxRows: 10 },
  });
  for (let count = 0; count < 10; count++) binding.addDictionary(whole);
  for (let count = 0; count < 3; count++) binding.addDictionary(delta(large));
  t.throws(() => binding.addDictionary(delta(large)), {
    kind: 'limit',
    message: '40000 bytes of dictionaries',
  });
});
