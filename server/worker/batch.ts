// A batch in the worker, and which batch's code is running, through timers and promises too. That puts
// output, late exceptions and hangs down to the right batch. AsyncLocalStorage cannot serve: the watchdog
// thread must see it too.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import type { CancelReason } from '../protocol/index.js';

/** One batch in the worker. Its signal is made on first use: most functions never look. */
export class WorkerBatch {
  #controller: AbortController | undefined;

  constructor(
    readonly requestId: number,
    readonly functionName: string,
    /** Its place among the record batches of its stream, from 0. */
    readonly number: number,
  ) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: CancelReason): void {
    (this.#controller ??= new AbortController()).abort(
      reason === 'timeout'
        ? new DOMException('the call timed out', 'TimeoutError')
        : new DOMException('the call was cancelled', 'AbortError'),
    );
  }
}

/** Whose code is running: a batch's, or with a `requestId` of 0 a function's `setup`. */
export type BatchTag = Pick<WorkerBatch, 'requestId' | 'functionName'>;

/** Shared with the watchdog: the running batch's `requestId`, then a count of the times that it was set. */
export const runningState = new Uint32Array(new SharedArrayBuffer(8));

const TAG = Symbol('flight-udf.call');
type TaggedResource = { [TAG]?: BatchTag };

let current: BatchTag | undefined;
const outer: (BatchTag | undefined)[] = [];

function switchTo(tag: BatchTag | undefined): void {
  current = tag;
  runningState[0] = tag?.requestId ?? 0;
  runningState[1]++;
}

/** The batch whose code is running now, if any. */
export const runningBatch = (): BatchTag | undefined => current;

/** The batch whose code made a promise, if any. */
export const batchThatMade = (promise: Promise<unknown>): BatchTag | undefined =>
  (promise as TaggedResource)[TAG];

/** Puts what runs from now on down to `tag`, until `leaveBatch`. Such pairs may nest. */
export function enterBatch(tag: BatchTag | undefined): void {
  outer.push(current);
  switchTo(tag);
}

/** Undoes the last `enterBatch`. */
export function leaveBatch(): void {
  switchTo(outer.pop());
}

/** From now on, a callback or promise belongs to the batch whose code made it. */
export function trackBatches(): void {
  createHook({
    init(_id, _type, _trigger, resource: TaggedResource) {
      if (current) resource[TAG] = current;
    },
    before: () => enterBatch((executionAsyncResource() as TaggedResource)[TAG]),
    after: leaveBatch,
  }).enable();
}
