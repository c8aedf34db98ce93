import { Binary, type DataType, type FixedSizeBinary, Type, Utf8 } from 'apache-arrow';
import { isValid } from '../layout/bits.js';
import { ByteSpans } from '../layout/byte-spans.js';
import { checkText } from '../layout/check-text.js';
import { allocateValues, layoutOf, makeColumn, valuesOf, withType } from '../layout/column.js';
import { copyStrings } from '../layout/copy-strings.js';
import { OffsetWords } from '../layout/offsets.js';
import { Runs } from '../layout/runs.js';
import { isText } from '../types/known-type.js';
import { type Conversion, type Leniency, misfit } from './conversion.js';
import { flattenViews } from './flatten-views.js';

/** To a plain, large or view type. Between plain and large only the offsets are rewritten. */
export function reencode(to: DataType): Conversion {
  return (column, budget) => {
    const [given, declared] = [layoutOf(column.type), layoutOf(to)];
    if (given === 'view' && declared === 'bytes') return flattenViews(column, to, budget);
    if (given !== 'bytes' || declared !== 'bytes') {
      return copyStrings(to, [column], new Runs(budget).add(0, 0, column.length), column, budget);
    }
    const offsets = OffsetWords.of(column).rebased(to, budget);
    return makeColumn(to, column.length, column, { values: valuesOf(column), offsets });
  };
}

function toFixedWidth(to: FixedSizeBinary): Conversion {
  return (column, budget) => {
    const spans = new ByteSpans(column);
    const values = allocateValues(to, column.length, budget) as Uint8Array;
    for (let row = 0; row < column.length; row++) {
      if (!isValid(column.nullBitmap, row)) continue;
      if (spans.size(row) !== to.byteWidth) throw misfit(to, row);
      values.set(spans.bytes(row), row * to.byteWidth);
    }
    return makeColumn(to, column.length, column, { values });
  };
}

export function binaryToText(to: DataType): Conversion {
  const [toPlain, toDeclared, text] = [reencode(new Binary()), reencode(to), new Utf8()];
  return (column, budget) => toDeclared(checkText(withType(toPlain(column, budget), text), budget), budget);
}

/** Between two different string or binary types. */
export function planStrings(from: DataType, to: DataType, leniency: Leniency): Conversion | undefined {
  if (isText(from) !== isText(to) && !leniency.text) return undefined;
  if (to.typeId === Type.FixedSizeBinary)
    return leniency.narrowing ? toFixedWidth(to as FixedSizeBinary) : undefined;
  return isText(to) && !isText(from) ? binaryToText(to) : reencode(to);
}
