import { scalarFunction, types } from 'flight-udf';

export const campaign = scalarFunction({
  name: 'growth_campaign',
  description: 'The utm_campaign of a URL, or NULL if it has none.',
  args: { url: types.utf8 },
  returns: types.utf8,
  volatility: 'immutable',
  skipNulls: true,
  row: (url) => new URL(url).searchParams.get('utm_campaign'),
});
