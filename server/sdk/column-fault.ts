import { ColumnError } from '../columns/layout/column-error.js';
import { CallError, type CallErrorKind } from './call-error.js';
import type { CallerRows } from './host-types.js';

export function placeOf(row: number | undefined, path: string): string {
  return row === undefined ? '' : ` at row ${row}${path === '' ? '' : `, in value${path}`}`;
}

/**
 * Restates a fault of a column as the error of a call. `lead` names the function and is completed by what
 * was wrong, as in "add_one returned". Any other error comes back as it is.
 */
export function columnFault(
  error: unknown,
  kind: CallErrorKind,
  lead: string,
  callerRows?: CallerRows,
): unknown {
  if (!(error instanceof ColumnError)) return error;
  const row = error.row === undefined ? undefined : (callerRows?.first[error.row] ?? error.row);
  return new CallError(
    error.kind === 'limit' ? 'limit' : kind,
    `${lead} ${error.message}${placeOf(row, error.path)}`,
    {
      row,
    },
  );
}
