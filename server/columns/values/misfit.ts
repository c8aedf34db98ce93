import type { DataType } from 'apache-arrow';
import { typeName } from '../types/type-name.js';

/**
 * A value that cannot cross between Arrow and JS unchanged. Each enclosing type adds its step to the path
 * as the error passes. The text reaches logs, so it never quotes the value.
 */
export class Misfit extends Error {
  override readonly name = 'Misfit';
  path = '';

  /** For example "row 3: result.sizes[2] is declared Int32, but got a string". */
  describe(row: number, root: string): string {
    return `row ${row}: ${root}${this.path} ${this.message}`;
  }
}

/** A JS value that `type` cannot hold. */
export function unwritable(type: DataType, got: string): Misfit {
  return new Misfit(`is declared ${typeName(type)}, but got ${got}`);
}

export function wrongKind(type: DataType, value: unknown, wanted: string): Misfit {
  return unwritable(type, `${kindOf(value)} where ${wanted} is needed`);
}

/** An Arrow value that JS cannot hold. */
export function unreadable(type: DataType, what: string): Misfit {
  return new Misfit(
    `is a ${typeName(type)} with ${what}, which JS cannot hold; use the batch form to read the Arrow column itself`,
  );
}

/** Adds a step to the front of a misfit's path, and returns the error for throwing again. */
export function within(error: unknown, step: string): unknown {
  if (error instanceof Misfit) error.path = step + error.path;
  return error;
}

export function memberStep(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
}

/** `Date`, `Map`, `Array`, `Object` and so on, also for an object from another realm. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

function kindOf(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  const tag = typeof value === 'object' ? tagOf(value) : typeof value;
  if (tag === 'Object') return 'an object';
  return `${/^[AEIO]/.test(tag) ? 'an' : 'a'} ${tag}`;
}
