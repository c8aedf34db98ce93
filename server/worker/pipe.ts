// The worker's end of its pipes to the gateway.
import { writevSync } from 'node:fs';
import { Socket, type OnReadOpts, type SocketConstructorOpts } from 'node:net';
import { FrameReader, Pipe, encodeFrame, type Frame, type OutgoingFrame } from '../protocol/index.js';

/** Ends the worker at once, from any thread, with the processes that its functions started. */
export function die(): void {
  process.kill(-process.pid, 'SIGKILL');
}

/**
 * Hands on each of the gateway's frames where it was read. `serve` returns true to keep the frame's memory.
 */
export function receive(serve: (frame: Frame) => boolean): void {
  const reader: FrameReader = new FrameReader(Infinity, (frame) => {
    if (serve(frame)) reader.retain();
  });
  const options: SocketConstructorOpts & { onread: OnReadOpts } = {
    fd: Pipe.requests,
    readable: true,
    writable: false,
    onread: { buffer: () => reader.space(), callback: (count) => (reader.filled(count), true) },
  };
  new Socket(options).resume();
}

/**
 * Writes a frame to the gateway, and blocks until it is out. A reply left in a queue would be lost behind a
 * later batch that spins, and the gateway would blame the wrong one.
 */
export function send(frame: OutgoingFrame): void {
  const pieces = encodeFrame(frame);
  while (pieces.length > 0) {
    let written: number;
    try {
      written = writevSync(Pipe.replies, pieces);
    } catch {
      // The gateway is gone, or the function closed the pipe: nobody is left to work for.
      return die();
    }
    let finished = 0;
    while (finished < pieces.length && written >= pieces[finished].length) {
      written -= pieces[finished++].length;
    }
    pieces.splice(0, finished);
    if (written > 0) pieces[0] = pieces[0].subarray(written);
  }
}
