import { DataType, Field } from 'apache-arrow';
import type { Declared } from './value-types.js';

/** A bare type is nullable. @param place Where the author wrote it, for the error. */
export function toField(declared: Declared, name: string, place: string): Field<DataType> {
  if (DataType.isDataType(declared)) return new Field(name, declared, true);
  if (Field.isField(declared)) {
    return new Field(name, declared.type as DataType, declared.nullable, declared.metadata);
  }
  const given: unknown = declared;
  const hint = typeof given === 'function' ? 'a function or class, which must be called first' : typeof given;
  throw new TypeError(`${place} must be an Arrow type or Field, such as types.int32, got ${hint}`);
}

/** The members of an object, in the order written. */
export function toFields(members: Readonly<Record<string, Declared>>, place: string): Field<DataType>[] {
  if (typeof members !== 'object' || members === null || Array.isArray(members)) {
    throw new TypeError(`${place} must be an object of names and types, such as { text: types.utf8 }`);
  }
  const entries = Object.entries(members);
  const numbered = entries.find(([name]) => /^(0|[1-9]\d*)$/.test(name));
  if (numbered && entries.length > 1) {
    throw new TypeError(`${place} has the name ${numbered[0]}: JS moves such names out of the order written`);
  }
  return entries.map(([name, declared]) => toField(declared, name, `${place}.${name}`));
}
