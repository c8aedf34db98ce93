import {
  DenseUnion,
  Dictionary,
  Int32,
  Int8,
  Struct,
  Utf8,
  Utf8View,
  makeData,
  makeVector,
  vectorFromArray,
} from 'apache-arrow';
import t from 'tap';
import { ColumnarValue } from '../../server/sdk/index.js';
import { plain, samples } from './samples.js';
import { call, declare, field, returning } from './support.js';

const returned = async (vector) =>
  (await call(returning(vector.type, vector), [], { rows: vector.length })).vector;

for (const [name, whole] of Object.entries(samples)) {
  t.test(`${name}: a built, sliced or joined vector arrives as apache-arrow reads it`, async (t) => {
    const shapes = {
      whole,
      sliced: whole.slice(3, 14),
      slicedTwice: whole.slice(1).slice(8, 19),
      joined: whole.slice(9, 12).concat(whole.slice(0, 0), whole, whole.slice(5, 6)),
    };
    for (const [shape, vector] of Object.entries(shapes))
      t.equal(plain(await returned(vector)), plain(vector), shape);
    const one = whole.slice(7, 8);
    const { vector } = await call(
      declare([], whole.type, () => ColumnarValue.scalar(one)),
      [],
      { rows: 11 },
    );
    t.equal(plain(vector), plain(Array(11).fill(one.get(0))), 'repeated');
  });
}

t.test('chunks with dictionaries of their own are encoded afresh, within the key type', async (t) => {
  const type = new Dictionary(new Utf8(), new Int8());
  const words = Array.from({ length: 100 }, (_, index) => String(index));
  const joined = vectorFromArray(words, type).concat(vectorFromArray(words.toReversed(), type));
  t.strictSame([...(await returned(joined))], [...words, ...words.toReversed()]);
});

t.test('a slice of a view column leaves the bytes of other rows behind', async (t) => {
  const slice = vectorFromArray(['x'.repeat(5000), 'y'.repeat(20)], new Utf8View()).slice(1);
  t.strictSame(
    (await returned(slice)).data[0].variadicBuffers.map((buffer) => buffer.length),
    [20],
  );
});

t.test('what a builder leaves unset under a NULL is filled in', async (t) => {
  const union = new DenseUnion([4], [field(new Int32(), 'n')]);
  const member = vectorFromArray([5], new Int32()).data[0];
  const child = makeData({
    type: union,
    typeIds: Int8Array.of(4, 0),
    valueOffsets: Int32Array.of(0, 0),
    children: [member],
  });
  const type = new Struct([field(union, 'u')]);
  const vector = makeVector(
    makeData({ type, length: 3, nullBitmap: Uint8Array.of(0b001), children: [child] }),
  );
  t.equal(plain(await returned(vector)), '[{"u":5},null,null]');
});
