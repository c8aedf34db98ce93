// Matches a caller's schema to a function's arguments, once for each binding.
import { BinaryView, Type, type DataType, type Field } from 'apache-arrow';
import {
  ColumnError,
  Normalizer,
  binaryToText,
  childFields,
  expansionBudget,
  invalid,
  quoteName,
  readSingleBatch,
  sameType,
  toVector,
  typeName,
  type Column,
  type Conversion,
  type WireSchema,
} from '../columns/index.js';
import type { CallLimits, UdfError } from '../protocol/index.js';
import { argumentName, type FunctionSignature } from '../sdk/declaration.js';
import { callError, columnFault } from '../sdk/errors.js';
import type { ColumnarValue } from '../sdk/types/index.js';
import type { DialectSignature } from './dialects/index.js';

const SCALARS_KEY = 'flight_udf.scalars';

/** An argument that comes as a column of each batch. */
export interface ColumnArgument {
  readonly kind: 'column';
  /** Which of the stream's columns it is. */
  readonly index: number;
  /** What its buffers are read as. */
  readonly type: DataType;
  /** From `type` to the declared type, unless they are the same. */
  readonly convert: Conversion | undefined;
  /** Begins the message of a fault in its data. */
  readonly lead: string;
}

/** Where an argument's values come from: each batch, or the schema, which holds the scalars. */
export type BoundArgument = ColumnArgument | { readonly kind: 'scalar'; readonly value: ColumnarValue };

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

function scalarsOf(fn: FunctionSignature, schema: WireSchema, limits: CallLimits): Map<number, Column> {
  const encoded = schema.metadata.get(SCALARS_KEY);
  try {
    return encoded === undefined ? new Map<number, Column>() : readScalars(encoded, limits);
  } catch (error) {
    throw columnFault(error, 'bad_input', `${fn.name} was sent, in ${SCALARS_KEY},`);
  }
}

/** Another type to read a column's buffers as, where that spares work. */
function planShortcut(
  given: DataType,
  declared: DataType,
): Pick<ColumnArgument, 'type' | 'convert'> | undefined {
  // UTF-8 is checked far faster once the views lie end to end.
  if (given.typeId === Type.Utf8View && declared.typeId === Type.Utf8) {
    return { type: new BinaryView(), convert: binaryToText(declared) };
  }
  const isLeaf = given.typeId !== Type.Dictionary && childFields(given).length === 0;
  return isLeaf && sameType(given, declared) ? { type: declared, convert: undefined } : undefined;
}

function signatureError(fn: FunctionSignature, signature: DialectSignature, fault: string): UdfError {
  const listed = signature.argFields.map(
    ({ name, type }) => (name ? `${quoteName(name)}: ` : '') + typeName(type),
  );
  const heading = `${fn.name}(${listed.join(', ')}) -> ${typeName(signature.returnField.type)}`;
  return callError('bad_input', `${heading} ${fault}`);
}

function mendingCast({ argFields, sqlArgument }: DialectSignature, position: number): string {
  const sql = sqlArgument(position);
  return `cast it to ${typeName(argFields[position].type)}${sql === undefined ? '' : `, as in CAST(... AS ${sql})`}`;
}

/** Matches a caller's columns and scalars to the declared arguments, or refuses them with `bad_input`. */
export function bindArguments(
  fn: FunctionSignature,
  signature: DialectSignature,
  schema: WireSchema,
  limits: CallLimits,
): BoundArgument[] {
  const scalars = scalarsOf(fn, schema, limits);
  const [declared, given] = [signature.argFields.length, schema.fields.length + scalars.size];
  if (given !== declared) {
    throw signatureError(
      fn,
      signature,
      `takes ${declared} ${declared === 1 ? 'argument' : 'arguments'}, got ${given}`,
    );
  }
  if ([...scalars.keys()].some((position) => position >= declared)) {
    throw signatureError(
      fn,
      signature,
      `got a scalar in ${SCALARS_KEY} for a position that it does not have; they count from 0`,
    );
  }
  let nextColumn = 0;
  return signature.argFields.map((_, position): BoundArgument => {
    const scalar = scalars.get(position);
    const { type } = scalar ?? schema.fields[nextColumn];
    const convert = signature.planArgument(position, type, scalar !== undefined);
    const name = argumentName(fn, position);
    if (!convert)
      throw signatureError(
        fn,
        signature,
        `got ${typeName(type)} for ${name}; ${mendingCast(signature, position)}`,
      );
    const lead = `${fn.name} got, for ${name},`;
    if (!scalar) {
      const reading = planShortcut(type, (fn.argFields[position] as Field<DataType>).type);
      return { kind: 'column', index: nextColumn++, type, convert, lead, ...reading };
    }
    try {
      return {
        kind: 'scalar',
        value: { kind: 'scalar', vector: toVector(convert(scalar, expansionBudget(limits))) },
      };
    } catch (error) {
      if (!(error instanceof ColumnError) || error.reason === 'limit')
        throw columnFault(error, 'bad_input', lead);
      throw signatureError(
        fn,
        signature,
        `got a scalar ${typeName(type)} for ${name}, ${error.message}; ${mendingCast(signature, position)}`,
      );
    }
  });
}
