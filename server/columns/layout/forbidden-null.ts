// Finds a NULL, at any depth, that a declaration does not allow.
import { Type, type DataType, type Dictionary, type FixedSizeList, type Union } from 'apache-arrow';
import { isValid } from '../bits.js';
import { memberStep } from '../error.js';
import { childFields, type FieldType } from '../types/data-type.js';
import { dictionaryOf, layoutOf, typeIdsOf, type Column } from './column.js';
import { dictionaryKeys } from './keys.js';
import { OffsetWords } from './offsets.js';

/** The path to a forbidden NULL within one row's value. */
type Finder = (row: number) => string | undefined;

function findInItems(item: Finder, start: number, end: number): string | undefined {
  for (let index = start; index < end; index++) {
    const path = item(index);
    if (path !== undefined) return `[${index - start}]${path}`;
  }
  return undefined;
}

function dictionaryFinder({ type, nullable }: FieldType, column: Column): Finder | undefined {
  const value = finder({ type: (type as Dictionary<DataType>).dictionary, nullable }, dictionaryOf(column));
  if (!value) return undefined;
  const keys = dictionaryKeys(column);
  const seen = new Set<number>();
  return (row) => (seen.size < seen.add(keys[row]).size ? value(keys[row]) : undefined);
}

function childrenFinder({ type }: FieldType, column: Column): Finder | undefined {
  if (column.children.length === 0) return undefined;
  const fields = childFields(type);
  const finders = fields.map((field, index) => finder(field, column.children[index] as Column));
  const first = finders.find((found) => found !== undefined);
  if (!first) return undefined;
  const inMember = (index: number, row: number): string | undefined => {
    const path = finders[index]?.(row);
    return path === undefined ? undefined : memberStep(fields[index].name) + path;
  };
  switch (layoutOf(type)) {
    case 'list': {
      const offsets = OffsetWords.of(column);
      return (row) => findInItems(first, offsets.at(row), offsets.at(row + 1));
    }
    case 'fixedList': {
      const { listSize } = type as FixedSizeList;
      return (row) => findInItems(first, row * listSize, (row + 1) * listSize);
    }
    case 'union': {
      const offsets = column.valueOffsets as Int32Array | undefined;
      return (row) =>
        inMember((type as Union).typeIdToChildIndex[typeIdsOf(column)[row]], offsets ? offsets[row] : row);
    }
    default:
      return (row) => {
        let path: string | undefined;
        for (let index = 0; index < fields.length && path === undefined; index++) path = inMember(index, row);
        return path;
      };
  }
}

/** Undefined where no row can hold a forbidden NULL, which the usual column shows without reading one. */
function finder(declared: FieldType, column: Column): Finder | undefined {
  const { type, nullable } = declared;
  if (type.typeId === Type.Null) return nullable ? undefined : () => '';
  const inner = (type.typeId === Type.Dictionary ? dictionaryFinder : childrenFinder)(declared, column);
  // Columns from other builders may have no bitmap, or one with no NULL in it.
  if (type.typeId === Type.Union || column.nullCount === 0) return inner;
  if (nullable && !inner) return undefined;
  return (row) => (isValid(column.nullBitmap, row) ? inner?.(row) : nullable ? undefined : '');
}

/** The first NULL where `declared` allows none. What lies under a NULL parent does not count. */
export function findForbiddenNull(
  declared: FieldType,
  column: Column,
): { row: number; path: string } | undefined {
  const find = finder(declared, column);
  if (!find) return undefined;
  for (let row = 0; row < column.length; row++) {
    const path = find(row);
    if (path !== undefined) return { row, path };
  }
  return undefined;
}
