// Which of a bundle's slow batches may have a slice in the queue. If they all took turns, none would be answered until
// nearly all were, and their results would pile up in the gateway.
import type { SlicedBatch } from './slices.js';

/** Once unfinished batches hold this share of a bundle's queue, a function's large ones finish one by one. */
const QUEUE_SHARE = 1 / 8;
/** A batch that holds less than this share of that is not large. */
const SMALL_SHARE = 1 / 64;

/** Holds a batch back while an older one should finish first. The oldest is never held back. */
export class SliceOrder {
  readonly #batches = new Set<SlicedBatch>();
  readonly #maxResultBytes: number;

  constructor(maxQueueBytes: number) {
    this.#maxResultBytes = maxQueueBytes * QUEUE_SHARE;
  }

  add(batch: SlicedBatch): void {
    this.#batches.add(batch);
  }

  delete(batch: SlicedBatch): void {
    if (this.#batches.delete(batch)) this.resumeAll();
  }

  /** To be called when a batch has no rows left to hand out. */
  resumeAll(): void {
    for (const batch of this.#batches) batch.queueNext();
  }

  mayGoOn(batch: SlicedBatch): boolean {
    const { listener, queuedAt, input } = batch.whole;
    const isLarge = ({ resultBytes }: SlicedBatch): boolean =>
      resultBytes > this.#maxResultBytes * SMALL_SHARE;
    let resultBytes = 0;
    let followsLarge = false;
    for (const other of this.#batches) {
      resultBytes += other.resultBytes;
      if (!other.hasRowsLeft || other.whole.queuedAt >= queuedAt) continue;
      // A stream's replies go in order, so a later batch would only take time from the one that is awaited.
      if (other.whole.listener === listener && !batch.plan.overlaps) return false;
      followsLarge ||= isLarge(other) && other.whole.input.fn.name === input.fn.name;
    }
    return !(followsLarge && isLarge(batch) && resultBytes > this.#maxResultBytes);
  }
}
