// Random Arrow types, each with random values of it: `{ type, value }`, where `value` is never NULL.
import fc from 'fast-check';
import { identityOf } from '../../server/columns/index.js';
import { types } from '../../server/sdk/index.js';

const leaf = (type, value) => ({ type, value });
const big = (min, max) => fc.bigInt({ min, max });
const int32 = fc.integer();
const int64 = big(-(2n ** 63n), 2n ** 63n - 1n);
const dates = (step) =>
  fc.integer({ min: -8.64e15 / step, max: 8.64e15 / step }).map((n) => new Date(n * step));
const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: 'grapheme', maxLength: 40 }),
);
const bytes = fc.uint8Array({ maxLength: 20 });

function decimal(precision, scale, bitWidth) {
  const spell = ([negative, digits]) => {
    const padded = String(digits).padStart(scale + 1, '0');
    return `${negative && digits ? '-' : ''}${padded.slice(0, -scale)}.${padded.slice(-scale)}`;
  };
  const digits = fc.integer({ min: 1, max: precision }).chain((count) => big(0n, 10n ** BigInt(count) - 1n));
  return leaf(types.decimal(precision, scale, bitWidth), fc.tuple(fc.boolean(), digits).map(spell));
}

export const KEY_LEAVES = [
  leaf(types.bool, fc.boolean()),
  ...[8, 16, 32].flatMap((bits) => [
    leaf(types[`int${bits}`], fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 })),
    leaf(types[`uint${bits}`], fc.integer({ min: 0, max: 2 ** bits - 1 })),
  ]),
  ...[types.int64, types.duration('ms'), types.timestamp('ns', 'UTC')].map((type) => leaf(type, int64)),
  leaf(types.uint64, big(0n, 2n ** 64n - 1n)),
  decimal(9, 2, 32),
  decimal(18, 18, 64),
  decimal(38, 10, 128),
  decimal(76, 1, 256),
  leaf(types.date32, dates(86_400_000)),
  leaf(types.date64, dates(1)),
  leaf(types.timestamp('s'), dates(1000)),
  leaf(types.time('ms'), fc.nat(86_399_999)),
  leaf(types.time('us'), big(0n, 86_399_999_999n)),
  leaf(
    types.interval(),
    fc.tuple(int32, int32, int64).map(([months, days, nanoseconds]) => ({ months, days, nanoseconds })),
  ),
  ...[types.utf8, types.largeUtf8, types.utf8View].map((type) => leaf(type, text)),
  ...[types.binary, types.largeBinary, types.binaryView].map((type) => leaf(type, bytes)),
  leaf(types.fixedSizeBinary(3), fc.uint8Array({ minLength: 3, maxLength: 3 })),
];
export const LEAVES = [...KEY_LEAVES, leaf(types.float32, fc.float()), leaf(types.float64, fc.double())];

/** Decides whether NULL is allowed, and mixes it in. */
const slot = (shape) =>
  fc.tuple(shape, fc.boolean()).map(([{ type, value, isUnion }, nullable]) => ({
    type: nullable ? type : types.notNull(type),
    value: nullable && !isUnion ? fc.option(value, { freq: 4 }) : value,
  }));

const members = (shape) =>
  fc.uniqueArray(fc.tuple(fc.constantFrom('a', 'b', '__proto__', 'é x', ''), slot(shape)), {
    selector: ([name]) => name,
    minLength: 1,
    maxLength: 3,
  });
const declare = (entries) => Object.fromEntries(entries.map(([name, { type }]) => [name, type]));

function shapes(depth) {
  if (depth === 0) return fc.constantFrom(...LEAVES);
  const inner = shapes(depth - 1);
  return fc.oneof(
    shapes(0),
    fc
      .tuple(fc.constantFrom(types.list, types.largeList), slot(inner))
      .map(([list, { type, value }]) => leaf(list(type), fc.array(value, { maxLength: 3 }))),
    fc
      .tuple(slot(inner), fc.nat(2))
      .map(([{ type, value }, size]) =>
        leaf(types.fixedSizeList(type, size), fc.tuple(...Array(size).fill(value))),
      ),
    members(inner).map((entries) => {
      const pairs = entries.map(([name, { value }]) => fc.tuple(fc.constant(name), value));
      return leaf(types.struct(declare(entries)), fc.tuple(...pairs).map(Object.fromEntries));
    }),
    fc.tuple(fc.constantFrom(...KEY_LEAVES), slot(inner)).map(([key, item]) => {
      const pairs = fc.uniqueArray(fc.tuple(key.value, item.value), {
        selector: ([k]) => identityOf(k),
        maxLength: 2,
      });
      return leaf(
        types.map(key.type, item.type),
        pairs.map((entries) => new Map(entries)),
      );
    }),
    fc
      .tuple(fc.constantFrom(types.denseUnion, types.sparseUnion), members(inner))
      .map(([union, entries]) => ({
        type: union(declare(entries)),
        value: fc.oneof(...entries.map(([type, member]) => member.value.map((value) => ({ type, value })))),
        isUnion: true,
      })),
    inner
      .filter(({ type, isUnion }) => !type.dictionary && !isUnion)
      .map(({ type, value }) => leaf(types.dictionary(type, types.uint16), value)),
  );
}

/** `{ type, values }` */
export const columns = slot(shapes(3)).chain(({ type, value }) =>
  fc.array(value, { maxLength: 20, size: 'max' }).map((values) => ({ type, values })),
);
