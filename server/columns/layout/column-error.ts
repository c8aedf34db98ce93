/** A fault in a message or a column. The SDK adds which function it was for, and whose fault it is. */
export class ColumnError extends Error {
  override readonly name = 'ColumnError';
  /** Where in the row's value the fault is, such as `.points[2]`. */
  path = '';

  constructor(
    readonly kind: 'invalid' | 'limit',
    message: string,
    public row?: number,
  ) {
    super(message);
  }
}

export const invalid = (message: string, row?: number): ColumnError =>
  new ColumnError('invalid', message, row);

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
