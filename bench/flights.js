// Two functions for columns of the flights that repeat. The third is the demo's great_circle_miles.
import { scalarFunction, types } from 'flight-udf';
import { DateTime } from 'luxon';

const { date32, int32, utf8 } = types;
const pure = { volatility: 'immutable', skipNulls: true };

export default [
  scalarFunction({
    ...pure,
    name: 'lower_case',
    args: { text: utf8 },
    returns: utf8,
    row: (text) => text.toLowerCase(),
  }),
  scalarFunction({
    ...pure,
    name: 'iso_week',
    args: { day: date32 },
    returns: int32,
    row: (day) => DateTime.fromJSDate(day, { zone: 'utc' }).weekNumber,
  }),
];
