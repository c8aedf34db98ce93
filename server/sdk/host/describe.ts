import { encapsulate } from '../../columns/ipc/message.js';
import { forWire, writeSchema } from '../../columns/ipc/write-schema.js';
import { fieldTypeName } from '../../columns/types/type-name.js';
import type { ScalarFunction } from '../contract.js';
import { facadeOf } from '../dialects/dialect.js';
import type { Dialect, FunctionInfo } from '../host-types.js';

export const VERSION_KEY = 'flight_udf.version';

/** Fails with `bad_input` if the dialect's engine lacks one of the function's types. */
export function describeFunction(fn: ScalarFunction, version: string, dialect: Dialect): FunctionInfo {
  const { name, volatility, description, timeoutMs } = fn;
  const { argFields, returnField, sqlSignature } = facadeOf(fn, dialect);
  const metadata = new Map([
    ['flight_udf.kind', 'scalar'],
    ['flight_udf.volatility', volatility],
    [VERSION_KEY, version],
    ['x-databend-udf-input-count', String(argFields.length)],
  ]);
  if (description) metadata.set('flight_udf.description', description);
  const fields = forWire([...argFields, returnField]);
  return {
    name,
    kind: 'scalar',
    volatility,
    ...(description ? { description } : {}),
    ...(timeoutMs === undefined ? {} : { timeoutMs }),
    argumentCount: argFields.length,
    signature: `(${argFields.map(fieldTypeName).join(', ')}) -> ${fieldTypeName(returnField)}`,
    sqlSignature,
    schema: encapsulate(writeSchema(fields, metadata)).toString('base64'),
  };
}
