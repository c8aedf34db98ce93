import { type DataType, Vector } from 'apache-arrow';

/** A column with one row for each call (`array`), or one row that stands for them all (`scalar`). */
// Arrow's own default: `vector` is then as easy to read as any other untyped Vector.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface ColumnarValue<T extends DataType = any> {
  readonly kind: 'array' | 'scalar';
  readonly vector: Vector<T>;
}

function requireVector(vector: unknown, kind: ColumnarValue['kind']): void {
  if (Vector.isVector(vector)) return;
  const given = vector === null ? 'null' : Array.isArray(vector) ? 'a plain array' : typeof vector;
  throw new TypeError(
    `ColumnarValue.${kind} takes an Arrow Vector, got ${given}; vectorFromArray(values, type) makes one`,
  );
}

export const ColumnarValue = {
  /** One row for each row of the batch. */
  array<T extends DataType>(this: void, vector: Vector<T>): ColumnarValue<T> {
    requireVector(vector, 'array');
    return { kind: 'array', vector };
  },

  /** One row, repeated for every row of the batch. Throws unless `vector` has exactly one row. */
  scalar<T extends DataType>(this: void, vector: Vector<T>): ColumnarValue<T> {
    requireVector(vector, 'scalar');
    if (vector.length !== 1) {
      throw new RangeError(`a scalar must have exactly 1 row, got ${vector.length} rows`);
    }
    return { kind: 'scalar', vector };
  },
} as const;
