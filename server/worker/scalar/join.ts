// Puts the results of a batch's slices back into the batch's own rows.
import type { DataType } from 'apache-arrow';
import { Runs, copyRows, type Budget, type Column, type ColumnPacker } from '../../columns/index.js';
import type { NulledRows } from '../../protocol/index.js';
import type { PackedSlice } from '../hosted-function.js';

/** The results of all a batch's slices. They stay in the memory in which they came. */
export class JoinedSlices {
  /** Counted among the rows that were run. */
  readonly nulled: NulledRows = { rows: [] };
  /** The batch's rows. */
  readonly rows: number;
  /** About how large the batch's result is. */
  readonly bytes: number;
  readonly #columns: Column[];
  /** The first row of each column among the rows that were run, and the column of each such row. */
  readonly #starts: number[] = [];
  readonly #columnOf: Int32Array;

  /** @param places For each of the batch's rows, the row that was run for it, unless each was run itself. */
  constructor(
    private readonly type: DataType,
    packer: ColumnPacker,
    slices: readonly PackedSlice<Uint8Array>[],
    private readonly places: Int32Array | undefined,
  ) {
    let rowsRun = 0;
    this.#columns = slices.map(({ packed, nulled }) => {
      const column = packer.unpack(packed);
      this.nulled.errorClass ??= nulled.errorClass;
      for (const row of nulled.rows) this.nulled.rows.push(rowsRun + row);
      this.#starts.push(rowsRun);
      rowsRun += column.length;
      return column;
    });
    this.#columnOf = new Int32Array(rowsRun);
    this.#starts.forEach((start, index) =>
      this.#columnOf.fill(index, start, start + this.#columns[index].length),
    );
    this.rows = places?.length ?? rowsRun;
    this.bytes = (slices.reduce((sum, { packed }) => sum + packed.length, 0) * this.rows) / rowsRun;
  }

  /** A copy of the results for the batch's rows from `start` up to `end`. */
  gather(start: number, end: number, budget: Budget): Column {
    const runs = new Runs(budget);
    for (let row = start; row < end; row++) {
      const place = this.places?.[row] ?? row;
      const source = this.#columnOf[place];
      runs.add(source, place - this.#starts[source], 1);
    }
    return copyRows(this.type, this.#columns, runs, budget);
  }
}
