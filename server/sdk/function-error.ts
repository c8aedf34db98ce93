import { CallError } from './call-error.js';
import { describeThrown } from './thrown.js';

function isCallError(thrown: unknown): thrown is CallError {
  try {
    return thrown instanceof CallError;
  } catch {
    // A proxy can throw from `instanceof`.
    return false;
  }
}

/** Turns what the function `name` threw into the error of its call. The row form's own errors pass through. */
export function functionError(name: string, thrown: unknown, row?: number): CallError {
  if (isCallError(thrown)) return thrown;
  const { errorClass, message } = describeThrown(thrown);
  const where = row === undefined ? '' : ` at row ${row}`;
  return new CallError('function_error', `${name} failed${where}: ${errorClass}: ${message}`, {
    errorClass,
    row,
    cause: thrown,
  });
}
