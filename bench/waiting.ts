// Functions that do next to no work, for the sections that measure waiting.
import { setTimeout as sleep } from 'node:timers/promises';
import { Field, Int64 } from 'apache-arrow';
import { scalarFunction, types, type ScalarFunction } from 'flight-udf';

export const after50ms: ScalarFunction = {
  name: 'after_50ms',
  argFields: [new Field('x', new Int64(), true)],
  returnField: new Field('x', new Int64(), true),
  volatility: 'immutable',
  evaluate: ({ args }) => sleep(50, args[0]),
};

export const byteLength = scalarFunction({
  name: 'byte_length',
  args: { bytes: types.binary },
  returns: types.int32,
  volatility: 'immutable',
  skipNulls: true,
  row: (bytes) => bytes.length,
});
