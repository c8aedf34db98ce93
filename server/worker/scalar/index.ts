// Hosts scalar functions. Another kind of function is a folder like this one, and an entry in load.ts's
// `KINDS`.
import { fieldTypeName, forWire, readSchema, writeSchema } from '../../columns/index.js';
import { encapsulate, type Dialect, type FunctionInfo } from '../../protocol/index.js';
import { columnFault } from '../../sdk/errors.js';
import { checkScalarFunction, type ScalarFunction } from '../../sdk/scalar/index.js';
import { signatureIn } from '../dialects/index.js';
import type { HostedFunction } from '../hosted-function.js';
import { VERSION_KEY } from '../reply.js';
import { ScalarBinding } from './binding.js';

function describeScalar(fn: ScalarFunction, version: string, dialect: Dialect): FunctionInfo {
  const { name, volatility, description, timeoutMs } = fn;
  const { argFields, returnField, sqlSignature } = signatureIn(fn, dialect);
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

/** Fails with `bad_module` unless `fn` is a sound declaration of a scalar function. */
export function hostScalarFunction(fn: unknown): HostedFunction {
  checkScalarFunction(fn);
  return {
    name: fn.name,
    volatility: fn.volatility,
    setup: () => fn.setup?.(),
    describe: (version, dialect) => describeScalar(fn, version, dialect),
    bind(options) {
      try {
        return new ScalarBinding(fn, readSchema(options.schema), options);
      } catch (error) {
        throw columnFault(error, 'bad_input', `${fn.name} was sent`);
      }
    },
  };
}
