// Which rows a new column is copied from. copy-rows.ts does the copying.
import { overLimit } from '../error.js';
import { MAX_COLUMN_SIZE, type Budget } from '../memory.js';

/** The source of rows that are NULL. */
export const FILLER = -1;

/** The rows that make up a new column: runs of consecutive rows, each from one of several source columns. */
export class Runs {
  /** A source, a first row and a row count for each run, up to `end`. */
  entries: Int32Array = new Int32Array(12);
  end = 0;
  rows = 0;
  hasFiller = false;

  constructor(private readonly budget: Budget) {}

  /** Rows of source 0 by index; a negative index gives NULL. */
  static take(indices: Int32Array | readonly number[], budget: Budget): Runs {
    const runs = new Runs(budget);
    runs.entries = budget.allocate(Int32Array, Math.max(indices.length, 1) * 3);
    for (let at = 0; at < indices.length; at++) {
      if (indices[at] < 0) runs.add(FILLER, 0, 1);
      else runs.add(0, indices[at], 1);
    }
    return runs;
  }

  add(source: number, start: number, count: number): this {
    if (count === 0) return this;
    this.rows += count;
    if (this.rows > MAX_COLUMN_SIZE) throw overLimit(`more than ${MAX_COLUMN_SIZE} values in one column`);
    const last = this.end - 3;
    if (source === FILLER) this.hasFiller = true;
    if (last >= 0 && this.entries[last] === source) {
      if (source === FILLER || this.entries[last + 1] + this.entries[last + 2] === start) {
        this.entries[last + 2] += count;
        return this;
      }
    }
    if (this.end === this.entries.length) this.grow();
    this.entries[this.end++] = source;
    this.entries[this.end++] = start;
    this.entries[this.end++] = count;
    return this;
  }

  /** Calls `visit` for each run, with the row of the new column at which it begins. */
  forEach(visit: (source: number, start: number, count: number, target: number) => void): void {
    const { entries, end } = this;
    for (let at = 0, target = 0; at < end; target += entries[at + 2], at += 3) {
      visit(entries[at], entries[at + 1], entries[at + 2], target);
    }
  }

  private grow(): void {
    this.budget.spend(this.entries.byteLength);
    const grown = new Int32Array(this.entries.length * 2);
    grown.set(this.entries);
    this.entries = grown;
  }
}
