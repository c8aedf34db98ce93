// Knows whose code is running, through timers and promises too, so that output, late exceptions and hangs are
// put down to the right batch. AsyncLocalStorage cannot serve: the watchdog thread must see it as well.
import { createHook, executionAsyncResource } from 'node:async_hooks';

export interface CallTag {
  readonly id: number;
  readonly functionName: string;
}

/** Shared with the watchdog: the running batch's id, then a count of the times that it was set. */
export const runningState = new Uint32Array(new SharedArrayBuffer(8));

const TAG = Symbol('flight-udf.call');
type Tagged = { [TAG]?: CallTag };

let current: CallTag | undefined;
const outer: (CallTag | undefined)[] = [];

function switchTo(tag: CallTag | undefined): void {
  current = tag;
  runningState[0] = tag?.id ?? 0;
  runningState[1]++;
}

export const runningCall = (): CallTag | undefined => current;

export const callThatMade = (promise: Promise<unknown>): CallTag | undefined => (promise as Tagged)[TAG];

export function enterCall(tag: CallTag | undefined): void {
  outer.push(current);
  switchTo(tag);
}

export function leaveCall(): void {
  switchTo(outer.pop());
}

export function trackCalls(): void {
  createHook({
    init(_id, _type, _trigger, resource: Tagged) {
      if (current) resource[TAG] = current;
    },
    before: () => enterCall((executionAsyncResource() as Tagged)[TAG]),
    after: leaveCall,
  }).enable();
}
