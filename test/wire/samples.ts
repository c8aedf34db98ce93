// Columns of each layout, as apache-arrow's own builders make them.
import * as arrow from 'apache-arrow';
import { field } from './support.js';

const { Int32, Utf8, Struct, List, Dictionary } = arrow;
const ROWS = 21;
const cycle = (values) =>
  Array.from({ length: ROWS }, (_, row) => values[(row * 3 + (row >> 2)) % values.length]);
const texts = ['', 'é', null, 'twelve bytes', 'more than twelve bytes 😀', 'b', 'another long value'];
const members = () => [field(new Int32(), 'n'), field(new Utf8(), 's')];

function build(type, values) {
  const valueToChildTypeId = (_, value) => (typeof value === 'string' ? 9 : 4);
  const builder = arrow.makeBuilder({ type, nullValues: [null], valueToChildTypeId });
  for (const value of cycle(values)) builder.append(value);
  return builder.finish().toVector();
}

const entries = new Struct([field(new Utf8(), 'key', false), field(new Int32(), 'value')]);

export const samples = {
  null: build(new arrow.Null(), [null]),
  bool: build(new arrow.Bool(), [true, null, false, true, true]),
  int16: build(new arrow.Int16(), [1, null, -3, 4]),
  int64: build(new arrow.Int64(), [1n, null, -(2n ** 63n), 4n]),
  decimal: build(new arrow.Decimal(2, 20), [Uint32Array.of(5, 1, 0, 0), null]),
  utf8: build(new Utf8(), texts),
  largeUtf8: build(new arrow.LargeUtf8(), texts),
  view: build(new arrow.Utf8View(), texts),
  fixedBinary: build(new arrow.FixedSizeBinary(3), [
    Uint8Array.of(1, 2, 3),
    null,
    Uint8Array.of(4, 5, 6),
    null,
  ]),
  list: build(new List(field(new arrow.Utf8View())), [texts, null, [], ['x']]),
  bools: build(new List(field(new arrow.Bool())), [[true, null, false], null, [], [true]]),
  fixedList: build(new arrow.FixedSizeList(2, field(new Utf8())), [['a', null], null, ['b', 'c'], null]),
  struct: build(new Struct(members()), [{ n: 1, s: null }, null, { n: null, s: 'x' }, { n: 2, s: 'y' }]),
  map: build(new arrow.Map_(field(entries, 'entries', false)), [{ a: 1, b: null }, null, {}, { c: 3 }]),
  dense: build(new arrow.DenseUnion([4, 9], members()), [1, 'a', null, 2, 'b']),
  sparse: build(new arrow.SparseUnion([4, 9], members()), [1, 'a', null, 2, 'b']),
  dictionary: build(new Dictionary(new Utf8(), new arrow.Int8()), texts),
  listOfDictionary: build(new List(field(new Dictionary(new Utf8(), new Int32()))), [texts, null, ['z'], []]),
};

export const plain = (vector) =>
  JSON.stringify([...vector], (_, value) => (typeof value === 'bigint' ? `${value}n` : value));
