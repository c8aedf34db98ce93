import { scalarFunction, types } from 'flight-udf';

const VAT_PERCENT = new Map([
  ['DE', 19n],
  ['FR', 20n],
  ['IE', 23n],
]);

export const grossCents = scalarFunction({
  name: 'billing_gross_cents',
  description: "A net price with its country's VAT, to the nearest cent.",
  args: { net_cents: types.int64, country: types.utf8 },
  returns: types.int64,
  volatility: 'immutable',
  skipNulls: true,
  row(netCents, country) {
    const percent = VAT_PERCENT.get(country);
    if (percent === undefined) throw new RangeError(`no VAT rate for ${country}`);
    const half = netCents < 0n ? -50n : 50n;
    return (netCents * (100n + percent) + half) / 100n;
  },
});
