// The one error of this folder, and how it says where in a value the fault lies.
import type { DataType } from 'apache-arrow';
import { typeName } from './types/names.js';

/**
 * A fault in a message, a column or a value. Its message is a phrase, which the SDK completes with the
 * function's name and whose fault it is. It reaches logs, so it never quotes a value.
 */
export class ColumnError extends Error {
  override readonly name = 'ColumnError';
  /** Where in the row's value the fault is, such as `.points[2]`. Each enclosing type adds its step. */
  path = '';

  constructor(
    readonly reason: 'invalid' | 'limit' | 'zstdNotLoaded',
    message: string,
    public row?: number,
  ) {
    super(message);
  }

  /**
   * For a value that JS or its type cannot hold: "row 3: result.sizes[2] is declared Int32, but got a
   * string".
   */
  describeValue(row: number, root: string): string {
    return `row ${row}: ${root}${this.path} ${this.message}`;
  }
}

/** Data that is not valid Arrow, or not of its type. */
export const invalid = (message: string, row?: number): ColumnError =>
  new ColumnError('invalid', message, row);

/** Data that would take more than a limit allows. */
export const overLimit = (message: string, row?: number): ColumnError =>
  new ColumnError('limit', message, row);

/** An Arrow value that a conversion to `type` would change. */
export const inexact = (type: DataType, row: number): ColumnError =>
  invalid(`a value that does not fit ${typeName(type)} exactly`, row);

/** A JS value that `type` cannot hold. */
export function unwritable(type: DataType, got: string): ColumnError {
  return invalid(`is declared ${typeName(type)}, but got ${got}`);
}

/** A JS value of another kind than `type` takes. */
export function wrongKind(type: DataType, value: unknown, wanted: string): ColumnError {
  return unwritable(type, `${kindOf(value)} where ${wanted} is needed`);
}

/** An Arrow value that JS cannot hold. */
export function unreadable(type: DataType, what: string): ColumnError {
  return invalid(
    `is a ${typeName(type)} with ${what}, which JS cannot hold; use the batch form to read the Arrow column itself`,
  );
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

/** The step of a path into a member, as JS would spell it: `.size`, or `["unit price"]`. */
export function memberStep(name: string): string {
  return /^[\p{L}_$][\p{L}\p{N}_$]*$/u.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
}

/** Adds a step to the front of the path of a `ColumnError`, and returns the error for throwing again. */
export function within(error: unknown, step: string): unknown {
  if (error instanceof ColumnError) error.path = step + error.path;
  return error;
}

/** Where a row of a child column lies in its parent: the parent's row, and the step down from it. */
export type Locate = (childRow: number) => readonly [row: number, step: string] | undefined;

/** Runs `work` on a child column, and restates the row of any fault in the parent's terms. */
export function inChild<T>(locate: Locate, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof ColumnError && error.row !== undefined) {
      const place = locate(error.row);
      error.row = place?.[0];
      error.path = place ? place[1] + error.path : '';
    }
    throw error;
  }
}
