// Whether to look for repeated arguments in a batch. Looking costs about as much as a simple function does, so a
// function for which it does not pay is only sampled now and then.

/** Looking in vain may take one part in this many of a function's own time. */
const PATIENCE = 100;
/** What a batch costs however few rows it has, and sharing therefore does not save. */
const BATCH_COST_MS = 0.05;

/** The times of one batch of a function that does not wait. */
export interface BatchTimes {
  /** The batch's rows, those of them that needed a call, and those that were run in `runMs`. */
  readonly rows: number;
  readonly distinctRows: number;
  readonly rowsRun: number;
  readonly runMs: number;
  /** Absent if nobody looked. */
  readonly lookMs: number | undefined;
}

/** Measures, for one function, whether sharing pays. */
export class SharingGauge {
  /** How much longer the function must run before it is worth another look. */
  #debtMs = 0;
  /** A row's cost as last seen in a batch that shared nothing, where it is measured best. */
  #unsharedRowMs = 0;
  #alwaysPays = false;

  get isWorthLooking(): boolean {
    return this.#alwaysPays || this.#debtMs <= 0;
  }

  /** A function that waits is likely to call a service, whose price no clock shows. */
  noteWaiting(): void {
    this.#alwaysPays = true;
  }

  note({ rows, distinctRows, rowsRun, runMs, lookMs }: BatchTimes): void {
    const rowMs = Math.max(runMs - BATCH_COST_MS, 0) / rowsRun;
    if (distinctRows === rows) this.#unsharedRowMs = rowMs;
    if (lookMs !== undefined) {
      const savedMs = (rows - distinctRows) * Math.max(rowMs, this.#unsharedRowMs);
      // Copying the results out to their rows takes about as long as finding them did.
      const spentMs = distinctRows < rows ? 2 * lookMs : lookMs;
      this.#debtMs = Math.max(spentMs - savedMs, 0) * PATIENCE;
    }
    this.#debtMs -= (runMs * distinctRows) / rowsRun;
  }
}
