// Sends a function's output to the server's log, tagged with its batch, and thins a flood.
import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { FromWorker, type ConsoleLine } from '../protocol/index.js';
import { runningBatch, type BatchTag } from './batch.js';
import { send } from './pipe.js';

const LINES_A_SECOND = 200;
const MAX_LINE_LENGTH = 8192;

let secondBegan = 0;
let linesThisSecond = 0;
let dropped = 0;
let droppedBy: BatchTag | undefined;

function log(level: ConsoleLine['level'], text: string, batch = runningBatch()): void {
  const line = text.length > MAX_LINE_LENGTH ? `${text.slice(0, MAX_LINE_LENGTH)}... (cut)` : text;
  const json: ConsoleLine = { level, text: line.replace(/\r?\n$/, ''), function: batch?.functionName };
  send({ type: FromWorker.log, requestId: batch?.requestId, json });
}

function reportDropped(): void {
  log('warn', `${dropped} lines of console output were dropped`, droppedBy);
  dropped = 0;
}

function hasRoom(): boolean {
  const now = Date.now();
  if (now - secondBegan >= 1000) {
    secondBegan = now;
    linesThisSecond = 0;
  }
  if (linesThisSecond < LINES_A_SECOND) return true;
  if (dropped++ === 0) {
    droppedBy = runningBatch();
    log('warn', `console output is being thinned to ${LINES_A_SECOND} lines a second`);
    setTimeout(reportDropped, 1000).unref();
  }
  return false;
}

function writeAt(level: ConsoleLine['level']): (chunk: string | Uint8Array, ...rest: unknown[]) => boolean {
  return (chunk, ...rest) => {
    if (hasRoom()) {
      linesThisSecond++;
      log(level, typeof chunk === 'string' ? chunk : Buffer.from(chunk).toString());
    }
    const callback = rest.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
    return true;
  };
}

function streamAt(level: ConsoleLine['level']): Writable {
  return Object.assign(new Writable(), { write: writeAt(level) });
}

/** From now on, `console`, stdout and stderr write to the server's log. */
export function captureOutput(): void {
  // Libraries write to the streams directly, and the global console writes through them.
  for (const [name, level, fd] of [
    ['stdout', 'info', 1],
    ['stderr', 'error', 2],
  ] as const) {
    Object.defineProperty(process, name, {
      value: Object.assign(streamAt(level), { fd }),
      configurable: true,
    });
  }
  const methods = { debug: 'debug', log: 'info', info: 'info', warn: 'warn', error: 'error' } as const;
  for (const [method, level] of Object.entries(methods)) {
    const writer = new Console({ stdout: streamAt(level), ignoreErrors: false });
    // Checked before the line is formatted, which is most of what a flood costs.
    console[method as keyof typeof methods] = (...values: unknown[]) => {
      if (hasRoom()) writer.log(...values);
    };
  }
}
