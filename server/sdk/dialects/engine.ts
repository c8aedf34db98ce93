import { type DataType, type Field, Type } from 'apache-arrow';
import type { Leniency } from '../../columns/convert/conversion.js';
import { known } from '../../columns/types/known-type.js';

/** A declared field as an engine sees it. */
export interface EngineField {
  readonly field: Field<DataType>;
  /** As in the engine's CREATE FUNCTION. */
  readonly sql: string;
}

export interface Engine {
  readonly name: string;
  /** How what the engine sends may differ from the fields that it was told of. */
  readonly leniency: Leniency;
  /** Fails with `LackingType`. */
  translate(declared: Field<DataType>): EngineField;
}

export class LackingType extends Error {
  constructor(readonly type: DataType) {
    super('the engine lacks this type');
  }
}

/** Neither engine sends or takes dictionaries. */
export function plainType(field: Field<DataType>): DataType {
  const type = known(field.type);
  return type.typeId === Type.Dictionary ? type.dictionary : field.type;
}
