import { CallError } from '../sdk/call-error.js';
import { describeThrown } from '../sdk/thrown.js';
import type { Failure, ErrorKind } from '../protocol/index.js';

const MAX_MESSAGE_LENGTH = 4000;
const MAX_FRAMES = 8;
/** Frames of Node, of the worker itself and of the row loops that it generates. */
const HOST_FRAME = /\bnode:|worker\.cjs|\(<anonymous>\)|\(index \d+\)|flight-udf:/;

/** The frames in the author's code, with paths as they were on the author's machine. */
function authorFrames(frames: string, bundleFolder: string): string | undefined {
  const lines = frames.split('\n').filter((line) => line !== '' && !HOST_FRAME.test(line));
  const text = lines.slice(0, MAX_FRAMES).join('\n');
  return text.replaceAll(`${bundleFolder}/`, '').slice(0, MAX_MESSAGE_LENGTH) || undefined;
}

export interface FailureContext {
  readonly bundleFolder: string;
  /** The kind and the message's start for anything but a `CallError`, which has its own. */
  readonly kind: ErrorKind;
  readonly lead: string;
}

function isCallError(thrown: unknown): thrown is CallError {
  try {
    return thrown instanceof CallError;
  } catch {
    return false; // a proxy's trap threw
  }
}

export function toFailure(thrown: unknown, { bundleFolder, kind, lead }: FailureContext): Failure {
  if (isCallError(thrown)) {
    return {
      kind: thrown.kind,
      message: thrown.message.slice(0, MAX_MESSAGE_LENGTH),
      errorClass: thrown.errorClass,
      row: thrown.row,
      stack: authorFrames(describeThrown(thrown.cause).frames, bundleFolder),
    };
  }
  const { errorClass, message, frames } = describeThrown(thrown);
  return {
    kind,
    message: `${lead}: ${errorClass}: ${message.slice(0, MAX_MESSAGE_LENGTH)}`,
    errorClass,
    stack: authorFrames(frames, bundleFolder),
  };
}
