const SCRATCH_BYTES = 4 << 20;

/** Memory that one batch after another uses: fresh buffers cost more in page faults than filling them does. */
export class Scratch {
  private memory: Uint8Array | undefined;
  private used = 0;

  /** Zeroed bytes at a multiple of 8, or undefined if there is no room. */
  take(bytes: number): Uint8Array | undefined {
    if (this.used + bytes > SCRATCH_BYTES) return undefined;
    this.memory ??= new Uint8Array(SCRATCH_BYTES);
    const taken = this.memory.subarray(this.used, this.used + bytes).fill(0);
    this.used += (bytes + 7) & ~7;
    return taken;
  }

  /** Ends the life of all that was taken. */
  reset(): this {
    this.used = 0;
    return this;
  }

  /** Leaves what was taken to those who hold it, for good. */
  surrender(): void {
    if (this.used > 0) this.memory = undefined;
  }
}
