// A thread that stays awake while the function spins or sits in native code. It reports memory and hangs to
// the gateway, tells a row loop when its turn is over, withdraws the requests that wait behind a hang,
// and ends the process when the gateway is gone.
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { workerData } from 'node:worker_threads';
import {
  Cell,
  NO_ROW,
  Pipe,
  STUCK_AFTER_MS,
  WATCHDOG_TICK_MS,
  claimRequests,
  type WatchdogReport,
} from '../protocol/index.js';
import { die } from './pipe.js';

const REPORTED_CHANGE_BYTES = 1 << 20;

const { cells, memoryLimit } = workerData as { cells: Int32Array; memoryLimit: number };
const gateway = new Socket({ fd: Pipe.watchdog, readable: true, writable: true });
gateway.on('end', die).on('error', die);

let last: WatchdogReport = { residentBytes: 0, running: 0, row: NO_ROW, stuck: false };
let lastSwitches = 0;
let stillTicks = 0;
let lastTurn = 0;
let turnEndsAt = Infinity;

createInterface(gateway).on('line', (line) => {
  const upTo = Number(line);
  const report: WatchdogReport = { ...last, withdrawn: { after: claimRequests(cells, upTo), upTo } };
  gateway.write(`${JSON.stringify(report)}\n`);
});

/** If the next turn begins just as this one is ended, it is cut short, which does no harm. */
function timeTurn(): void {
  const turn = Atomics.load(cells, Cell.turns);
  const now = performance.now();
  if (turn !== lastTurn)
    [lastTurn, turnEndsAt] = [turn, now + Atomics.load(cells, Cell.turnMs) - WATCHDOG_TICK_MS];
  if (now < turnEndsAt) return;
  turnEndsAt = Infinity;
  Atomics.store(cells, Cell.isTurnOver, 1);
}

setInterval(() => {
  timeTurn();
  const running = Atomics.load(cells, Cell.running) >>> 0;
  const switches = Atomics.load(cells, Cell.switches);
  const row = Atomics.load(cells, Cell.row);
  stillTicks = switches === lastSwitches ? stillTicks + 1 : 0;
  lastSwitches = switches;
  const stuck = running !== 0 && stillTicks * WATCHDOG_TICK_MS >= STUCK_AFTER_MS;
  const residentBytes = process.memoryUsage.rss();
  const moved = Math.abs(residentBytes - last.residentBytes) >= REPORTED_CHANGE_BYTES;
  const isNextRow = row !== last.row || (row !== NO_ROW && running !== last.running);
  if (!moved && !isNextRow && stuck === last.stuck && residentBytes <= memoryLimit) return;
  last = { residentBytes, running, row, stuck };
  gateway.write(`${JSON.stringify(last)}\n`);
  // Not left to the gateway, which may be busy while the memory goes on growing.
  if (residentBytes > memoryLimit) die();
}, WATCHDOG_TICK_MS);
