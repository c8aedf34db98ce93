// A batch in the worker, and which batch's code is running, through timers and promises too. That puts
// output, late exceptions and hangs down to the right batch. AsyncLocalStorage cannot serve: the watchdog
// thread must see it too.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { Cell, NO_ROW, type CancelReason } from '../protocol/index.js';
import type { WorkerTurn } from './turn.js';

/** One batch in the worker. Its signal is made on first use: most functions never look. */
export class WorkerBatch {
  #controller: AbortController | undefined;

  constructor(
    readonly requestId: number,
    readonly functionName: string,
    /** Its place among the record batches of its stream, from 0. */
    readonly number: number,
    /** Without one, it runs to its end. */
    readonly turn?: WorkerTurn,
    /** Set if it is a slice: the rows to run. */
    readonly rows?: Int32Array,
  ) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: CancelReason): void {
    if (reason === 'unwanted') return this.turn?.onUnwanted?.();
    (this.#controller ??= new AbortController()).abort(
      reason === 'timeout'
        ? new DOMException('the call timed out', 'TimeoutError')
        : new DOMException('the call was cancelled', 'AbortError'),
    );
  }
}

/** Whose code is running: a batch's, or with a `requestId` of 0 a function's `setup`. */
export type BatchTag = Pick<WorkerBatch, 'requestId' | 'functionName'>;

/** The memory that is shared with the watchdog, by `Cell`. */
export const cells = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Cell).length));
cells[Cell.row] = NO_ROW;

const TAG = Symbol('flight-udf.call');
type TaggedResource = { [TAG]?: BatchTag };

let current: BatchTag | undefined;
const outer: (BatchTag | undefined)[] = [];

function switchTo(tag: BatchTag | undefined): void {
  current = tag;
  cells[Cell.running] = tag?.requestId ?? 0;
  cells[Cell.switches]++;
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
