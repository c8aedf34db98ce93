// Slow functions with no options but `concurrency`, for slow.js. Each gives x + 1.
import { setTimeout as sleep } from 'node:timers/promises';
import { scalarFunction, types } from 'flight-udf';

const addsOne = {
  args: { x: types.int32 },
  returns: types.int32,
  volatility: 'immutable',
  skipNulls: true,
} as const;

/** Counts the processor's time and not the clock's, so that two workers on one core would gain nothing. */
function compute(ms: number): void {
  const began = process.cpuUsage();
  for (let used = 0; used < ms * 1000;) {
    const { user, system } = process.cpuUsage(began);
    used = user + system;
  }
}

export default [
  scalarFunction({ name: 'wait_300ms', ...addsOne, row: (x) => sleep(300, x + 1) }),
  scalarFunction({ name: 'wait_100ms', ...addsOne, concurrency: 8, row: (x) => sleep(100, x + 1) }),
  scalarFunction({ name: 'compute_5ms', ...addsOne, row: (x) => (compute(5), x + 1) }),
];
