// Work on thousands of files. Blocking calls cost a tenth of what those through the thread pool do, so the work
// uses them, and pauses often enough that the gateway goes on answering.
import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 4;

/** Runs `work` on each item in order, and lets the event loop turn every few milliseconds. */
export async function forEachInSlices<T>(
  items: Iterable<T>,
  work: (item: T) => Promise<void> | void,
): Promise<void> {
  let sliceEnd = performance.now() + SLICE_MS;
  for (const item of items) {
    await work(item);
    if (performance.now() < sliceEnd) continue;
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
  }
}
