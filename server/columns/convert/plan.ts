// Which types pass for a declared one. The Rust client applies the same rules when it plans a query.
import { Type, type DataType, type Dictionary } from 'apache-arrow';
import { inChild } from '../error.js';
import {
  NO_NULLS,
  dictionaryOf,
  makeColumn,
  toVector,
  valuesOf,
  withType,
  type Column,
} from '../layout/column.js';
import { encodeDictionary, nullColumn } from '../layout/copy-rows.js';
import { decodeDictionary, keepUsedValues, locateKey } from '../layout/dictionary.js';
import { dictionaryKeys, makeKeys } from '../layout/keys.js';
import { locateChild } from '../layout/offsets.js';
import type { Budget } from '../memory.js';
import { childFields, isBinary, isList, isText, known, sameOuterType, sameType } from '../types/data-type.js';
import { decimalToText, textToDecimal } from './decimal-text.js';
import { planListShape } from './lists.js';
import { isNumeric, planNumbers } from './numbers.js';
import { planStrings } from './strings.js';
import { planTemporal } from './temporal.js';

/** Gives the same values in another type, or fails. It never changes one. */
export type Conversion = (column: Column, budget: Budget) => Column;

/** What passes beyond the conversions that suit every column. */
export interface ConversionOptions {
  /** A narrower type of the same family, as long as each value fits it. */
  readonly narrowing?: boolean;
  /** Struct members, whatever their names. */
  readonly membersByPosition?: boolean;
  /** Timestamps with a zone for those without, and the reverse. */
  readonly anyZone?: boolean;
  /** Strings for decimals and binaries, and the reverse. */
  readonly text?: boolean;
}

type AnyDictionary = Dictionary<DataType>;

function planFromDictionary(
  from: AnyDictionary,
  to: DataType,
  options: ConversionOptions,
): Conversion | undefined {
  const declared = to.typeId === Type.Dictionary ? (to as AnyDictionary) : undefined;
  const convert = planConversion(from.dictionary, declared?.dictionary ?? to, options);
  if (!convert) return undefined;
  if (!declared) return (column, budget) => convert(decodeDictionary(column, budget), budget);
  if (sameType(from, to)) {
    return (column, budget) => {
      const dictionary = toVector(convert(dictionaryOf(column), budget));
      return makeColumn(to, column.length, column, { values: valuesOf(column), dictionary });
    };
  }
  // Values that no row uses must not overflow the new keys, or fail to convert.
  return (column, budget) => {
    const used = keepUsedValues(column, [dictionaryOf(column)], budget);
    const values = inChild(locateKey(used), () => convert(dictionaryOf(used), budget));
    return makeKeys(declared, dictionaryKeys(used), used, values, budget);
  };
}

function planToDictionary(
  from: DataType,
  to: AnyDictionary,
  options: ConversionOptions,
): Conversion | undefined {
  const convert = planConversion(from, to.dictionary, options);
  if (!convert) return undefined;
  return (column, budget) => {
    const plain = convert(column, budget);
    return encodeDictionary(to, plain, plain.nullBitmap.length === 0 ? NO_NULLS : plain, budget);
  };
}

/** Converts the children of a column whose own buffers already suit `to`. */
function planChildren(from: DataType, to: DataType, options: ConversionOptions): Conversion | undefined {
  const [given, declared] = [childFields(from), childFields(to)];
  if (given.length !== declared.length) return undefined;
  const plans = given.flatMap(
    (field, index) => planConversion(field.type, declared[index].type, options) ?? [],
  );
  if (plans.length !== given.length) return undefined;
  if (plans.length === 0) return (column) => withType(column, to);
  return (column, budget) => {
    const children = plans.map((convert, index) =>
      inChild(locateChild(column, index), () => convert(column.children[index] as Column, budget)),
    );
    return withType(column, to, children);
  };
}

function planLeaf(from: DataType, to: DataType, options: ConversionOptions): Conversion | undefined {
  if (isNumeric(from) && isNumeric(to)) return planNumbers(from, to, options);
  if ((isText(from) || isBinary(from)) && (isText(to) || isBinary(to))) return planStrings(from, to, options);
  if (options.text && isText(from) && to.typeId === Type.Decimal) return textToDecimal(to);
  if (options.text && from.typeId === Type.Decimal && isText(to)) return decimalToText(to);
  return from.typeId === to.typeId && 'unit' in from ? planTemporal(from, to, options) : undefined;
}

/** How to turn a column of one type into exactly the other, or undefined if that could change a value. */
export function planConversion(
  from: DataType,
  to: DataType,
  options: ConversionOptions = {},
): Conversion | undefined {
  if (from.typeId === Type.Null) return (column, budget) => nullColumn(to, column.length, budget);
  if (from.typeId === Type.Dictionary) return planFromDictionary(from as AnyDictionary, to, options);
  if (to.typeId === Type.Dictionary) return planToDictionary(from, to as AnyDictionary, options);
  if (isList(from) && isList(to)) {
    const [reshape, convertItems] = [planListShape(from, to, options), planChildren(from, to, options)];
    return reshape && convertItems && ((column, budget) => convertItems(reshape(column, budget), budget));
  }
  const [given, declared] = [known(from), known(to)];
  if (given.typeId === Type.Map && declared.typeId === Type.Map && declared.keysSorted && !given.keysSorted) {
    return undefined;
  }
  const byPosition = options.membersByPosition && from.typeId === Type.Struct && to.typeId === Type.Struct;
  return byPosition || sameOuterType(from, to)
    ? planChildren(from, to, options)
    : planLeaf(from, to, options);
}
