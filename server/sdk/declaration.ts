// What the declarations of every kind of function share, and the checks on it.
import { DataType, Field } from 'apache-arrow';
import { MAX_FIELDS, MAX_NESTING, childFields, memberStep, quoteName, typeFault } from '../columns/index.js';
import { Volatility, type UdfError } from '../protocol/index.js';
import { callError } from './errors.js';

/** A function's name and fields. */
export interface FunctionSignature {
  readonly name: string;
  readonly argFields: readonly Field[];
  readonly returnField: Field;
}

/** An argument as messages name it: "argument 1 (text)". */
export function argumentName(fn: FunctionSignature, index: number): string {
  return `argument ${index + 1} (${quoteName(fn.argFields[index].name)})`;
}

const FUNCTION_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;
const MAX_NAME_LENGTH = 255;
const MAX_DESCRIPTION_LENGTH = 65_536;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, MAX_NAME_LENGTH));
  if (typeof value === 'function') return 'a function or class';
  if (typeof value !== 'object' || value === null) return String(value);
  return DataType.isDataType(value) ? 'a bare type' : Array.isArray(value) ? 'an array' : 'an object';
}

const isTextMap = (value: unknown): boolean =>
  value instanceof Map && [...value].flat().every((text) => typeof text === 'string');

/** Finds faults in the fields of one declaration, and counts the fields, so that a cyclic type ends too. */
class FieldChecker {
  private fieldCount = 0;

  fault(field: unknown, place: string, depth = 1): string | undefined {
    if (++this.fieldCount > MAX_FIELDS) return `its types have more than ${MAX_FIELDS} fields`;
    if (!Field.isField(field)) {
      return `${place} must be an Arrow Field, as in new Field('x', new Int32(), true), got ${show(field)}`;
    }
    if (typeof field.name !== 'string') return `${place} must have a string as its name`;
    if (!isTextMap(field.metadata)) return `the metadata of ${place} must be a Map of strings`;
    return this.typeFault(field.type, place, depth);
  }

  private typeFault(type: unknown, place: string, depth: number): string | undefined {
    if (!DataType.isDataType(type))
      return `${place} must have an Arrow type, as in new Int32(), got ${show(type)}`;
    if (depth > MAX_NESTING) return `a type is nested deeper than the limit of ${MAX_NESTING} levels`;
    if (DataType.isDictionary(type)) {
      if (!DataType.isDataType(type.indices)) return `${place} is a Dictionary without a key type`;
      const fault = DataType.isDictionary(type.dictionary)
        ? undefined
        : this.typeFault(type.dictionary, place, depth);
      if (fault !== undefined) return fault;
    }
    const children: unknown = childFields(type);
    if (!Array.isArray(children)) return `the members of ${place} must be an array of Fields`;
    for (const child of children as unknown[]) {
      const name = Field.isField(child) ? String(child.name) : 'child';
      const fault = this.fault(child, place + memberStep(name), depth + 1);
      if (fault !== undefined) return fault;
    }
    if (DataType.isDecimal(type) && type.scale > type.precision) {
      return (
        `${place} is a decimal whose scale (${type.scale}) is above its precision (${type.precision}); ` +
        'new Decimal() takes the scale first, and types.decimal() the precision'
      );
    }
    const fault = typeFault(type);
    return fault && `${place} is ${fault}`;
  }
}

/** What one kind of function asks of a declaration, beyond what all kinds do. */
export interface KindRules {
  readonly kind: string;
  readonly methods: readonly string[];
}

function declarationFault(fn: Record<string, unknown>, { kind, methods }: KindRules): string | undefined {
  const { volatility, description, timeoutMs, argFields } = fn;
  if (fn.kind !== undefined && fn.kind !== kind) return `kind must be '${kind}', got ${show(fn.kind)}`;
  if (!Object.values<unknown>(Volatility).includes(volatility)) {
    return `volatility must be 'immutable', 'stable' or 'volatile', got ${show(volatility)}`;
  }
  const missing = methods.find((method) => typeof fn[method] !== 'function');
  if (missing !== undefined) return `${missing} must be a function, got ${show(fn[missing])}`;
  if (fn.setup !== undefined && typeof fn.setup !== 'function') {
    return `setup must be a function, got ${show(fn.setup)}`;
  }
  if (
    description !== undefined &&
    (typeof description !== 'string' || description.length > MAX_DESCRIPTION_LENGTH)
  ) {
    return `description must be a string of at most ${MAX_DESCRIPTION_LENGTH} characters`;
  }
  if (
    timeoutMs !== undefined &&
    !(typeof timeoutMs === 'number' && timeoutMs > 0 && timeoutMs <= MAX_TIMEOUT_MS)
  ) {
    return `timeoutMs must be a number above 0 and at most ${MAX_TIMEOUT_MS}, got ${show(timeoutMs)}`;
  }
  if (!Array.isArray(argFields)) return `argFields must be an array of Arrow Fields, got ${show(argFields)}`;
  const checker = new FieldChecker();
  for (const [index, field] of (argFields as unknown[]).entries()) {
    const fault = checker.fault(field, `argFields[${index}]`);
    if (fault !== undefined) return fault;
  }
  return checker.fault(fn.returnField, 'returnField');
}

/** The error for a fault in the declaration of the function `name`. */
export const declaredWrongly = (name: string, fault: string): UdfError =>
  callError('bad_module', `${name} is declared wrongly: ${fault}`);

/** Fails with a `bad_module` error unless `fn` is a sound declaration. */
export function checkDeclaration(fn: unknown, rules: KindRules): void {
  if (typeof fn !== 'object' || fn === null) {
    throw callError('bad_module', `a function's declaration must be an object, got ${show(fn)}`);
  }
  const { name } = fn as { name?: unknown };
  if (typeof name !== 'string' || !FUNCTION_NAME.test(name) || name.length > MAX_NAME_LENGTH) {
    throw callError(
      'bad_module',
      `${show(name)} is not a valid function name: use up to ${MAX_NAME_LENGTH} ASCII letters, digits and ` +
        'underscores, not starting with a digit',
    );
  }
  const fault = declarationFault(fn as Record<string, unknown>, rules);
  if (fault !== undefined) throw declaredWrongly(name, fault);
}
