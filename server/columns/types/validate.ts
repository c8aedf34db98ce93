// Which types are valid, and how large a type may be.
import { TimeUnit, Type, UnionMode, type DataType } from 'apache-arrow';
import { childFields, known } from './data-type.js';

/** Levels of one type, the innermost included: `List<Int32>` has two. Arrow C++ stops at the same depth. */
export const MAX_NESTING = 64;

/** Fields of one schema or declaration, nested ones included. */
export const MAX_FIELDS = 65_536;

/** The greatest precision of a decimal, by its width in bits. */
export const MAX_DECIMAL_DIGITS = { 32: 9, 64: 18, 128: 38, 256: 76 };

/** The largest signed 32-bit integer. */
export const MAX_INT32 = 2 ** 31 - 1;

const inRange = (value: number, low: number, high: number): boolean =>
  Number.isInteger(value) && value >= low && value <= high;
const unless = (sound: boolean, fault: string): string | undefined => (sound ? undefined : fault);

/**
 * Why a type is not a valid Arrow type, judged by its own parameters and the shape of its children.
 * apache-arrow's constructors check nothing.
 */
export function typeFault(dataType: DataType): string | undefined {
  const type = known(dataType);
  const children = childFields(dataType);
  switch (type.typeId) {
    case Type.Null:
    case Type.Bool:
    case Type.Utf8:
    case Type.LargeUtf8:
    case Type.Utf8View:
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
    case Type.Struct:
      return undefined;
    case Type.Int:
      return unless([8, 16, 32, 64].includes(type.bitWidth), `an integer of ${type.bitWidth} bits`);
    case Type.Float:
      return unless(inRange(type.precision, 0, 2), 'a float of unknown precision');
    case Type.Decimal: {
      const digits = (MAX_DECIMAL_DIGITS as Partial<Record<number, number>>)[type.bitWidth];
      if (digits === undefined) return `a decimal of ${type.bitWidth} bits`;
      if (!inRange(type.precision, 1, digits)) {
        return `a Decimal${type.bitWidth} of precision ${type.precision}, which must be from 1 to ${digits}`;
      }
      return unless(inRange(type.scale, -128, 127), `a decimal of scale ${type.scale}`);
    }
    case Type.Date:
      return unless(inRange(type.unit, 0, 1), 'a date of unknown unit');
    case Type.Time:
      return unless(
        inRange(type.unit, 0, 3) && type.bitWidth === (type.unit <= TimeUnit.MILLISECOND ? 32 : 64),
        'a time whose unit does not match its width',
      );
    case Type.Timestamp:
      if (typeof (type.timezone ?? '') !== 'string') return 'a timestamp whose zone is not a string';
      return unless(inRange(type.unit, 0, 3), 'a timestamp of unknown unit');
    case Type.Duration:
      return unless(inRange(type.unit, 0, 3), 'a duration of unknown unit');
    case Type.Interval:
      return unless(inRange(type.unit, 0, 2), 'an interval of unknown unit');
    case Type.FixedSizeBinary:
      return unless(inRange(type.byteWidth, 0, MAX_INT32), `a FixedSizeBinary of width ${type.byteWidth}`);
    case Type.FixedSizeList:
      if (!inRange(type.listSize, 0, MAX_INT32)) return `a FixedSizeList of size ${type.listSize}`;
      return unless(children.length === 1, 'a list without exactly one child');
    case Type.List:
    case Type.LargeList:
      return unless(children.length === 1, 'a list without exactly one child');
    case Type.Map:
      return unless(
        children.length === 1 &&
          children[0].type.typeId === Type.Struct &&
          childFields(children[0].type).length === 2,
        'a Map whose child is not a Struct of a key and a value',
      );
    case Type.Union:
      if (type.mode !== UnionMode.Sparse && type.mode !== UnionMode.Dense) return 'a Union of unknown mode';
      if (children.length === 0) return 'a Union with no members';
      return unless(
        type.typeIds.length === children.length &&
          new Set(type.typeIds).size === children.length &&
          type.typeIds.every((id) => inRange(id, 0, 127)),
        'a Union without one distinct type id from 0 to 127 for each member',
      );
    case Type.Dictionary:
      if (known(type.indices).typeId !== Type.Int) return 'a Dictionary whose keys are not integers';
      if (type.dictionary.typeId === Type.Dictionary) return 'a Dictionary whose values are a Dictionary';
      return typeFault(type.indices);
    default:
      return `the unsupported type ${String(dataType.typeId)}`;
  }
}
