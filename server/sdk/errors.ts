// Turns faults into the errors of a call, whose messages name the function.
import { ColumnError } from '../columns/index.js';
import { UdfError, isUdfError, toUdfError, type ErrorDetails, type ErrorKind } from '../protocol/index.js';

// Authors' tests may tell these errors by their name.
const asCallError = (error: UdfError): UdfError => Object.assign(error, { name: 'CallError' });

/** Why a function could not be declared or called. The message is complete: it names the function. */
export function callError(kind: ErrorKind, message: string, details?: ErrorDetails): UdfError {
  return asCallError(new UdfError(kind, message, details));
}

/** How often a call was tried. */
export interface Tries {
  readonly attempts: number;
  /** It had attempts left, but its error asked for a longer pause than a retry may make. */
  readonly askedForTooLong: boolean;
}

/** The call that threw, where it was more than one try at one row. */
export type FailedCall = Partial<Tries> & { readonly rows: number };

/** Turns what the function `name` threw into the error of its call. The SDK's own errors pass through. */
export function functionError(name: string, thrown: unknown, row?: number, call?: FailedCall): UdfError {
  if (isUdfError(thrown)) return thrown;
  const { rows = 1, attempts = 1, askedForTooLong } = call ?? {};
  const lead =
    `${name} failed${placeOf(row, '')}` +
    (rows > 1 ? `, the first of ${rows} in one call` : '') +
    (attempts > 1 ? `, after ${attempts} attempts` : '') +
    (askedForTooLong ? ', with a retryAfterMs too long to wait for' : '');
  return asCallError(toUdfError(thrown, { kind: 'function_error', lead, row }));
}

/** The words that say where a fault is, such as " at row 3, in value.size". Empty without a row. */
export function placeOf(row: number | undefined, path: string): string {
  return row === undefined ? '' : ` at row ${row}${path === '' ? '' : `, in value${path}`}`;
}

/** For each row of a call, the caller's row that it is or that it stands for first. In ascending order. */
export type CallerRows = Int32Array;

/**
 * Restates a fault of a column or a message as the error of a call. `lead` names the function and is
 * completed by what was wrong, as in "add_one returned". Any other error comes back as it is.
 */
export function columnFault(error: unknown, kind: ErrorKind, lead: string, callerRows?: CallerRows): unknown {
  if (isUdfError(error) && error.details.isPhrase) return callError(kind, `${lead} ${error.message}`);
  if (!(error instanceof ColumnError)) return error;
  const row = error.row === undefined ? undefined : (callerRows?.[error.row] ?? error.row);
  const message = `${lead} ${error.message}${placeOf(row, error.path)}`;
  return callError(error.reason === 'limit' ? 'limit' : kind, message, { row });
}
