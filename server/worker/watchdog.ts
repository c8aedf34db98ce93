// A thread that stays awake while the function spins or sits in native code. It reports memory and hangs to
// the gateway, and ends the process when the gateway is gone.
import { Socket } from 'node:net';
import { workerData } from 'node:worker_threads';
import { Pipe, type WatchdogReport } from '../protocol/index.js';
import { die } from './pipe.js';

const TICK_MS = 25;
const TICKS_UNTIL_STUCK = 2;
const REPORTED_CHANGE_BYTES = 1 << 20;

const { runningState, memoryLimit } = workerData as { runningState: Uint32Array; memoryLimit: number };
const gateway = new Socket({ fd: Pipe.watchdog, readable: true, writable: true });
gateway.on('end', die).on('error', die).resume();

let last: WatchdogReport = { residentBytes: 0, running: 0, stuck: false };
let lastSwitches = 0;
let stillTicks = 0;

setInterval(() => {
  const running = Atomics.load(runningState, 0);
  const switches = Atomics.load(runningState, 1);
  stillTicks = switches === lastSwitches ? stillTicks + 1 : 0;
  lastSwitches = switches;
  const stuck = running !== 0 && stillTicks >= TICKS_UNTIL_STUCK;
  const residentBytes = process.memoryUsage.rss();
  const moved = Math.abs(residentBytes - last.residentBytes) >= REPORTED_CHANGE_BYTES;
  if (!moved && stuck === last.stuck && residentBytes <= memoryLimit) return;
  last = { residentBytes, running, stuck };
  gateway.write(`${JSON.stringify(last)}\n`);
  // Not left to the gateway, which may be busy while the memory goes on growing.
  if (residentBytes > memoryLimit) die();
}, TICK_MS);
