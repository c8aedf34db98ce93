// What the dialects of all engines share.
import { Type, type DataType, type Field } from 'apache-arrow';
import { invalid, known, typeName, type ColumnError, type ConversionOptions } from '../../columns/index.js';

/** A declared field as an engine sees it. */
export interface EngineField {
  readonly field: Field<DataType>;
  /** As in the engine's CREATE FUNCTION. */
  readonly sql: string;
}

/** A SQL engine that has types of its own. */
export interface SqlEngine {
  readonly name: string;
  /** How what the engine sends may differ from the fields that it was told of. */
  readonly conversionOptions: ConversionOptions;
  /** Fails with `lackingType` if the engine has no such type. */
  translate(declared: Field<DataType>): EngineField;
}

/** The error for a type that an engine has no equal of. Its message completes "the engine has ...". */
export const lackingType = (type: DataType): ColumnError => invalid(`no type for the ${typeName(type)}`);

/** Neither engine sends or takes dictionaries. */
export function plainType(field: Field<DataType>): DataType {
  const type = known(field.type);
  return type.typeId === Type.Dictionary ? type.dictionary : field.type;
}
