// Decimals as RisingWave exchanges them: text with no exponent.
import { Utf8, type DataType } from 'apache-arrow';
import { isValid } from '../bits.js';
import { invalid } from '../error.js';
import { ByteSpans } from '../layout/byte-spans.js';
import { makeColumn } from '../layout/column.js';
import { formatExact, parseExact, type ExactNumber } from '../layout/decimal.js';
import { convertEach, numberReader } from './numbers.js';
import type { Conversion } from './plan.js';
import { reencode } from './strings.js';

// Its decimal is a 96-bit integer with up to 28 places, and its parser rounds what does not fit.
const MAX_PLACES = 28;
const UNSCALED_BOUND = 1n << 96n;

function fitsRisingWave({ unscaled, scale }: ExactNumber): boolean {
  for (; scale < 0; scale++) unscaled *= 10n;
  for (; scale > 0 && unscaled % 10n === 0n; scale--) unscaled /= 10n;
  return scale <= MAX_PLACES && unscaled < UNSCALED_BOUND && unscaled > -UNSCALED_BOUND;
}

/** Parses each text as a decimal, which must hold it exactly. */
export function textToDecimal(to: DataType): Conversion {
  return convertEach(to, (column) => {
    const spans = new ByteSpans(column);
    return (row) => parseExact(spans.bytes(row).toString('latin1'));
  });
}

/** Spells each decimal, unless RisingWave would round it. */
export function decimalToText(to: DataType): Conversion {
  const [plain, toDeclared] = [new Utf8(), reencode(to)];
  return (column, budget) => {
    const read = numberReader(column);
    const offsets = budget.allocate(Int32Array, column.length + 1);
    let text = '';
    for (let row = 0; row < column.length; row++) {
      if (isValid(column.nullBitmap, row)) {
        const value = read(row) as ExactNumber;
        if (!fitsRisingWave(value)) throw invalid("a decimal with more digits than RisingWave's 28", row);
        text += formatExact(value);
      }
      offsets[row + 1] = text.length;
      budget.spend(offsets[row + 1] - offsets[row]);
    }
    return toDeclared(
      makeColumn(plain, column.length, column, { values: Buffer.from(text, 'latin1'), offsets }),
      budget,
    );
  };
}
