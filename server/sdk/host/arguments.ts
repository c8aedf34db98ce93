import { BinaryView, type DataType, type Field, Type } from 'apache-arrow';
import type { Conversion } from '../../columns/convert/conversion.js';
import { binaryToText } from '../../columns/convert/strings.js';
import { readSingleBatch } from '../../columns/ipc/read-batch.js';
import { expansionBudget } from '../../columns/ipc/read-limits.js';
import type { WireSchema } from '../../columns/ipc/read-schema.js';
import { ZstdNotLoaded } from '../../columns/ipc/zstd.js';
import { type Column, toVector } from '../../columns/layout/column.js';
import { ColumnError, invalid } from '../../columns/layout/column-error.js';
import { Normalizer } from '../../columns/layout/normalize.js';
import { quoteName, typeName } from '../../columns/types/type-name.js';
import { CallError } from '../call-error.js';
import { columnFault } from '../column-fault.js';
import type { ColumnarValue } from '../columnar-value.js';
import type { ScalarFunction } from '../contract.js';
import type { Facade } from '../dialects/dialect.js';
import type { CallLimits } from '../host-types.js';
import { argumentName } from '../invoke.js';

const SCALARS_KEY = 'flight_udf.scalars';

export interface ColumnArgument {
  readonly kind: 'column';
  /** Which of the stream's columns it is. */
  readonly index: number;
  /** What its buffers are read as. */
  readonly type: DataType;
  readonly convert: Conversion;
  /** Begins the message of a fault in its data. */
  readonly lead: string;
}

export type Argument = ColumnArgument | { readonly kind: 'scalar'; readonly value: ColumnarValue };

/** The scalar arguments, checked, by position. */
function readScalars(encoded: string, limits: CallLimits): Map<number, Column> {
  const { schema, rows, columns } = readSingleBatch(Buffer.from(encoded, 'base64'), limits);
  if (rows !== 1) throw invalid(`${rows} rows where there must be 1`);
  const normalizer = new Normalizer('caller', expansionBudget(limits));
  const scalars = new Map<number, Column>();
  schema.fields.forEach(({ name, type }, index) => {
    if (!/^\d{1,6}$/.test(name) || scalars.has(Number(name))) {
      throw invalid(`the field ${quoteName(name)}, whose name is not a position of its own`);
    }
    scalars.set(Number(name), normalizer.column(columns[index], type));
  });
  return scalars;
}

function scalarsOf(fn: ScalarFunction, schema: WireSchema, limits: CallLimits): Map<number, Column> {
  const encoded = schema.metadata.get(SCALARS_KEY);
  try {
    return encoded === undefined ? new Map<number, Column>() : readScalars(encoded, limits);
  } catch (error) {
    const fault = error instanceof ZstdNotLoaded ? invalid('a compressed batch; send it plain') : error;
    throw columnFault(fault, 'bad_input', `${fn.name} was sent, in ${SCALARS_KEY},`);
  }
}

/** Views that are flattened anyway are read as binary: UTF-8 is checked far faster once they lie end to end. */
function planViewShortcut(
  given: DataType,
  declared: DataType,
): Pick<ColumnArgument, 'type' | 'convert'> | undefined {
  const flattens = given.typeId === Type.Utf8View && declared.typeId === Type.Utf8;
  return flattens ? { type: new BinaryView(), convert: binaryToText(declared) } : undefined;
}

function refusal(fn: ScalarFunction, facade: Facade, fault: string): CallError {
  const listed = facade.argFields.map(
    ({ name, type }) => (name ? `${quoteName(name)}: ` : '') + typeName(type),
  );
  const signature = `${fn.name}(${listed.join(', ')}) -> ${typeName(facade.returnField.type)}`;
  return new CallError('bad_input', `${signature} ${fault}`);
}

function mendingCast({ argFields, sqlArgument }: Facade, position: number): string {
  const sql = sqlArgument(position);
  return `cast it to ${typeName(argFields[position].type)}${sql === undefined ? '' : `, as in CAST(... AS ${sql})`}`;
}

/** Matches a caller's columns and scalars to the declared arguments, or refuses them with `bad_input`. */
export function bindArguments(
  fn: ScalarFunction,
  facade: Facade,
  schema: WireSchema,
  limits: CallLimits,
): Argument[] {
  const scalars = scalarsOf(fn, schema, limits);
  const [declared, given] = [facade.argFields.length, schema.fields.length + scalars.size];
  if (given !== declared) {
    throw refusal(fn, facade, `takes ${declared} ${declared === 1 ? 'argument' : 'arguments'}, got ${given}`);
  }
  if ([...scalars.keys()].some((position) => position >= declared)) {
    throw refusal(
      fn,
      facade,
      `got a scalar in ${SCALARS_KEY} for a position that it does not have; they count from 0`,
    );
  }
  let nextColumn = 0;
  return facade.argFields.map((_, position): Argument => {
    const scalar = scalars.get(position);
    const { type } = scalar ?? schema.fields[nextColumn];
    const convert = facade.planArgument(position, type, scalar !== undefined);
    const name = argumentName(fn, position);
    if (!convert)
      throw refusal(fn, facade, `got ${typeName(type)} for ${name}; ${mendingCast(facade, position)}`);
    const lead = `${fn.name} got, for ${name},`;
    if (!scalar) {
      const reading = planViewShortcut(type, (fn.argFields[position] as Field<DataType>).type);
      return { kind: 'column', index: nextColumn++, type, convert, lead, ...reading };
    }
    try {
      return {
        kind: 'scalar',
        value: { kind: 'scalar', vector: toVector(convert(scalar, expansionBudget(limits))) },
      };
    } catch (error) {
      if (!(error instanceof ColumnError) || error.kind === 'limit')
        throw columnFault(error, 'bad_input', lead);
      throw refusal(
        fn,
        facade,
        `got a scalar ${typeName(type)} for ${name}, ${error.message}; ${mendingCast(facade, position)}`,
      );
    }
  });
}
