// How a function looks to each kind of caller. Plain Arrow callers see the declared types; RisingWave and
// Databend see their own, and columns are converted on the way in and out.
import type { DataType, Field } from 'apache-arrow';
import {
  ColumnError,
  planConversion,
  sqlIdentifier,
  sqlName,
  typeName,
  type Conversion,
  type ConversionOptions,
} from '../../columns/index.js';
import type { Dialect } from '../../protocol/index.js';
import { argumentName, type FunctionSignature } from '../../sdk/declaration.js';
import { callError } from '../../sdk/errors.js';
import { databend } from './databend.js';
import type { EngineField, SqlEngine } from './engine.js';
import { risingwave } from './risingwave.js';

const ENGINES = { risingwave, databend };

/** Between a declared type and an engine's for it: another encoding or unit, checked value by value. */
const TRANSLATION: ConversionOptions = { narrowing: true, anyZone: true, text: true };

/** A function as the callers of one dialect see it. */
export interface DialectSignature {
  readonly argFields: readonly Field<DataType>[];
  readonly returnField: Field<DataType>;
  readonly sqlSignature: string;
  /** The SQL name of an argument's type, to cast to, if it has one. */
  readonly sqlArgument: (index: number) => string | undefined;
  /** From what a caller sends to the declared type; undefined if it does not pass. */
  planArgument(index: number, given: DataType, isScalar: boolean): Conversion | undefined;
  /** From the declared result to `returnField`, where they differ. */
  readonly convertResult?: Conversion;
}

function arrowSignature(fn: FunctionSignature): DialectSignature {
  const argFields = fn.argFields as readonly Field<DataType>[];
  const returnField = fn.returnField as Field<DataType>;
  const named = ({ type }: Field<DataType>): string => sqlName(type) ?? typeName(type);
  const listed = argFields.map((field) =>
    field.name ? `${sqlIdentifier(field.name)} ${named(field)}` : named(field),
  );
  return {
    argFields,
    returnField,
    sqlSignature: `${fn.name}(${listed.join(', ')}) RETURNS ${named(returnField)}`,
    sqlArgument: (index) => sqlName(argFields[index].type),
    planArgument: (index, given, isScalar) =>
      planConversion(given, argFields[index].type, { narrowing: isScalar }),
  };
}

function engineSignature(fn: FunctionSignature, engine: SqlEngine): DialectSignature {
  const declared = arrowSignature(fn);
  const translate = (field: Field<DataType>, place: string): EngineField => {
    try {
      return engine.translate(field);
    } catch (error) {
      if (!(error instanceof ColumnError)) throw error;
      throw callError(
        'bad_input',
        `${fn.name} cannot be called from ${engine.name}, which has ${error.message} in its ${place}`,
      );
    }
  };
  const args = declared.argFields.map((field, index) => translate(field, argumentName(fn, index)));
  const result = translate(declared.returnField, 'result');
  return {
    argFields: args.map(({ field }) => field),
    returnField: result.field,
    sqlSignature: `(${args.map(({ sql }) => sql).join(', ')}) RETURNS ${result.sql}`,
    sqlArgument: (index) => args[index].sql,
    planArgument(index, given, isScalar) {
      const direct = declared.planArgument(index, given, isScalar);
      if (direct) return direct;
      const { type } = args[index].field;
      const toEngine = planConversion(given, type, { ...engine.conversionOptions, narrowing: isScalar });
      const toDeclared = planConversion(type, declared.argFields[index].type, TRANSLATION);
      return toEngine && toDeclared && ((column, budget) => toDeclared(toEngine(column, budget), budget));
    },
    convertResult: planConversion(declared.returnField.type, result.field.type, TRANSLATION),
  };
}

/** Fails with `bad_input` if the engine lacks one of the function's types. */
export function signatureIn(fn: FunctionSignature, dialect: Dialect): DialectSignature {
  return dialect === 'arrow' ? arrowSignature(fn) : engineSignature(fn, ENGINES[dialect]);
}
