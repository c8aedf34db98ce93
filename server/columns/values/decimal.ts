// Decimals, as text.
import type { Data, Decimal } from 'apache-arrow';
import { unwritable, wrongKind } from '../error.js';
import type { FixedLayout, Read } from './reader-writer.js';

const DECIMAL_TEXT = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;

/** Two's complement words, lowest first. A number while that is exact, since bigints are slow. */
function unscaledAt(words: Uint32Array, first: number, count: number): number | bigint {
  let at = first + count - 1;
  let small = words[at] | 0;
  while (at > first && Math.abs(small) < 2 ** 20) small = small * 2 ** 32 + words[--at];
  if (at === first) return small;
  let large = BigInt(small);
  while (at > first) large = (large << 32n) | BigInt(words[--at]);
  return large;
}

function spell(unscaled: number | bigint, scale: number): string {
  const text = String(unscaled);
  if (scale <= 0) return text === '0' ? text : text + '0'.repeat(-scale);
  const sign = unscaled < 0 ? '-' : '';
  const digits = text.slice(sign.length).padStart(scale + 1, '0');
  return `${sign}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** Reads decimals as text, with as many places as the scale. */
export function readDecimals({ type, values }: Data<Decimal>): Read {
  const stride = type.bitWidth / 32;
  return (index) => spell(unscaledAt(values, stride * index, stride), type.scale);
}

/** Counts digits before it computes, so that a huge exponent costs nothing. */
function unscale(type: Decimal, value: unknown): bigint {
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') {
    throw wrongKind(type, value, 'a string, a bigint or a number');
  }
  const parts = DECIMAL_TEXT.exec(String(value));
  if (!parts) {
    throw unwritable(
      type,
      typeof value === 'string' ? 'text that is no decimal' : 'a number that is not finite',
    );
  }
  const [, sign, whole, fraction = '', exponent = '0'] = parts;
  const digits = whole + fraction;
  const start = digits.search(/[^0]/);
  if (start < 0) return 0n;
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  const zeros = type.scale + Number(exponent) + whole.length - end;
  if (zeros < 0) throw unwritable(type, `too many digits for its scale of ${type.scale}; round it first`);
  if (end - start + zeros > type.precision) {
    throw unwritable(type, `too many digits for its precision of ${type.precision}`);
  }
  return BigInt(sign + digits.slice(start, end) + '0'.repeat(zeros));
}

/** Takes text, bigints and numbers that the type holds without rounding. */
export function decimalLayout(type: Decimal): FixedLayout<Uint32Array> {
  const stride = type.bitWidth / 32;
  return {
    ArrayType: Uint32Array,
    stride,
    store(words, index, value) {
      let rest = unscale(type, value);
      if (BigInt.asIntN(type.bitWidth, rest) !== rest) {
        throw unwritable(type, `too many digits for its ${type.bitWidth} bits`);
      }
      for (let word = 0; word < stride; word++, rest >>= 32n) {
        words[stride * index + word] = Number(BigInt.asUintN(32, rest));
      }
    },
  };
}
