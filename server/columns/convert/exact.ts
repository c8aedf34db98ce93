/** The number `unscaled` / 10^`scale`. */
export interface Exact {
  readonly unscaled: bigint;
  readonly scale: number;
}

/** Far more than any decimal holds, and little enough to parse at once. */
const MAX_TEXT_LENGTH = 1000;
const DECIMAL_TEXT = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/;

const powers: bigint[] = [];
export const powerOfTen = (exponent: number): bigint => (powers[exponent] ??= 10n ** BigInt(exponent));

export function parseExact(text: string): Exact | undefined {
  const match = text.length <= MAX_TEXT_LENGTH ? DECIMAL_TEXT.exec(text) : null;
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  if (whole === '' && fraction === '') return undefined;
  return { unscaled: BigInt(sign + whole + fraction), scale: fraction.length - Number(exponent) };
}

/** The unscaled value at another scale, unless digits would be lost. */
export function rescale({ unscaled, scale }: Exact, target: number): bigint | undefined {
  if (target >= scale) return unscaled * powerOfTen(target - scale);
  const divisor = powerOfTen(scale - target);
  return unscaled % divisor === 0n ? unscaled / divisor : undefined;
}

/** With no exponent, and as many decimal places as the scale. */
export function formatExact({ unscaled, scale }: Exact): string {
  if (scale <= 0) return String(unscaled * powerOfTen(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
