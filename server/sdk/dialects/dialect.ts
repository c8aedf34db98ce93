import type { DataType, Field } from 'apache-arrow';
import type { Conversion, Leniency } from '../../columns/convert/conversion.js';
import { planConversion } from '../../columns/convert/plan.js';
import { sqlIdentifier, sqlName } from '../../columns/types/sql-name.js';
import { typeName } from '../../columns/types/type-name.js';
import { CallError } from '../call-error.js';
import type { ScalarFunction } from '../contract.js';
import type { Dialect } from '../host-types.js';
import { argumentName } from '../invoke.js';
import { databend } from './databend.js';
import { type Engine, type EngineField, LackingType } from './engine.js';
import { risingwave } from './risingwave.js';

const ENGINES = { risingwave, databend };

/** Between a declared type and an engine's for it: another encoding or unit, checked value by value. */
const TRANSLATION: Leniency = { narrowing: true, anyZone: true, text: true };

/** A function as the callers of one dialect see it. */
export interface Facade {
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

function arrowFacade(fn: ScalarFunction): Facade {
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

function engineFacade(fn: ScalarFunction, engine: Engine): Facade {
  const declared = arrowFacade(fn);
  const translate = (field: Field<DataType>, place: string): EngineField => {
    try {
      return engine.translate(field);
    } catch (error) {
      if (!(error instanceof LackingType)) throw error;
      throw new CallError(
        'bad_input',
        `${fn.name} cannot be called from ${engine.name}, which has no type for the ${typeName(error.type)} in its ${place}`,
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
      const toEngine = planConversion(given, type, { ...engine.leniency, narrowing: isScalar });
      const toDeclared = planConversion(type, declared.argFields[index].type, TRANSLATION);
      return toEngine && toDeclared && ((column, budget) => toDeclared(toEngine(column, budget), budget));
    },
    convertResult: planConversion(declared.returnField.type, result.field.type, TRANSLATION),
  };
}

/** Fails with `bad_input` if the engine lacks one of the function's types. */
export function facadeOf(fn: ScalarFunction, dialect: Dialect): Facade {
  return dialect === 'arrow' ? arrowFacade(fn) : engineFacade(fn, ENGINES[dialect]);
}
