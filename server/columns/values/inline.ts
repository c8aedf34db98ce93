// Source text that reads and writes the commonest types in place, for a loop that is compiled for one
// function. The shared readers and writers see every kind of typed array, which V8 cannot make fast.
// Only numbers from a type ever enter this text.
import { DataType, Precision } from 'apache-arrow';
import { holdsJsValues, isListOfJsValues } from './mappings.js';
import { rangeOf } from './primitive.js';

/** A function of `values`, `offsets`, `itemValid` and an index that gives what the type's reader gives. */
export function inlineRead(type: DataType): string | undefined {
  if (holdsJsValues(type)) return '(values, offsets, itemValid, index) => values[index]';
  if (!isListOfJsValues(type)) return undefined;
  return `(values, offsets, itemValid, index) => {
    const start = offsets[index] | 0, length = (offsets[index + 1] | 0) - start, items = new Array(length);
    if (itemValid === undefined) for (let at = 0; at < length; at++) items[at] = values[start + at];
    else for (let at = 0, item = start; at < length; at++, item++) {
      items[at] = (itemValid[item >> 3] & (1 << (item & 7))) === 0 ? null : values[item];
    }
    return items;
  }`;
}

/** Declares what the text of `inlineWrite` needs of `writer`, the type's `FixedWriter`. */
export function inlineResults(type: DataType): string {
  const halves = 'new Int32Array(results.buffer, results.byteOffset, 2 * results.length)';
  return `const results = writer.values${DataType.isInt(type) && type.bitWidth === 64 ? `, halves = ${halves}` : ''};`;
}

/** Stores `value` at `row` and continues the loop, if it plainly fits. The type's writer judges any other. */
export function inlineWrite(type: DataType): string {
  const store = (fits: string, statement = 'results[row] = value'): string =>
    `if (${fits}) { ${statement}; continue; }`;
  const isNumber = "typeof value === 'number'";
  if (DataType.isBool(type)) {
    return store("typeof value === 'boolean'", 'results[row >> 3] |= (value ? 1 : 0) << (row & 7)');
  }
  if (DataType.isFloat(type) && type.precision !== Precision.HALF) {
    return store(type.precision === Precision.SINGLE ? `${isNumber} && Math.abs(value) < 3e38` : isNumber);
  }
  if (!DataType.isInt(type)) return '';
  const isWhole = `${isNumber} && (value ${type.isSigned ? '|' : '>>>'} 0) === value`;
  if (type.bitWidth === 32) return store(isWhole);
  if (type.bitWidth === 64) {
    return (
      store(`typeof value === 'bigint' && BigInt.as${type.isSigned ? 'Int' : 'Uint'}N(64, value) === value`) +
      store(isWhole, 'halves[2 * row] = value; halves[2 * row + 1] = value < 0 ? -1 : 0')
    );
  }
  const [min, max] = rangeOf(type);
  return store(`${isWhole} && value >= ${min} && value <= ${max}`);
}
