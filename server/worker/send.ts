import { writevSync } from 'node:fs';
import { die } from './die.js';
import { Pipe, encodeFrame, type OutgoingFrame } from '../protocol/index.js';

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
