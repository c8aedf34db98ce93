// The throughput workloads, in the row form and on default settings.
import { Field } from 'apache-arrow';
import { scalarFunction, types, type CallPolicy, type ScalarFunction } from 'flight-udf';
import { add_one, gcd_of, haversine, json_field, sum_list, trim_lower } from './bodies.js';

const { float64, int32, list, utf8 } = types;
const pure = { volatility: 'immutable', skipNulls: true } as const;

export const workloads = [
  scalarFunction({ ...pure, name: 'add_one', args: { x: int32 }, returns: int32, row: add_one }),
  scalarFunction({ ...pure, name: 'gcd_of', args: { a: int32, b: int32 }, returns: int32, row: gcd_of }),
  scalarFunction({
    ...pure,
    name: 'haversine',
    args: { lat1: float64, lon1: float64, lat2: float64, lon2: float64 },
    returns: float64,
    row: haversine,
  }),
  scalarFunction({ ...pure, name: 'trim_lower', args: { text: utf8 }, returns: utf8, row: trim_lower }),
  scalarFunction({ ...pure, name: 'json_field', args: { text: utf8 }, returns: utf8, row: json_field }),
  scalarFunction({ ...pure, name: 'sum_list', args: { items: list(int32) }, returns: int32, row: sum_list }),
];

/** Quick, but with an option that makes callers share its results whatever that costs. */
export const retried: ScalarFunction & CallPolicy = {
  name: 'retried',
  argFields: [new Field('x', int32, true)],
  returnField: new Field('x', int32, true),
  volatility: 'immutable',
  retry: { attempts: 2 },
  evaluate: ({ args: [x] }) => x,
};
