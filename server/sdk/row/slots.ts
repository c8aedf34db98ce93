/** Bounds the rows in flight. Batches that share it get free slots in the order in which they came. */
export class Slots {
  /** Each starts rows while slots are free. */
  readonly waiting = new Set<() => void>();

  constructor(public free: number) {}

  release(count: number): void {
    this.free += count;
    for (const startRows of this.waiting) {
      if (this.free <= 0) break;
      startRows();
    }
  }
}
