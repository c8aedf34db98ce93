// What the worker needs of a function, whatever its kind. Each kind's folder implements it.
import type {
  CallLimits,
  Dialect,
  FunctionInfo,
  IpcMessage,
  NulledRows,
  Volatility,
} from '../protocol/index.js';
import type { WorkerBatch } from './batch.js';
import type { Reply } from './reply.js';

/** A checked function of the loaded bundle. Its methods fail with a `UdfError`, except `setup`. */
export interface HostedFunction {
  readonly name: string;
  readonly volatility: Volatility;
  /** Runs the author's `setup`, if there is one, and gives what that returns or throws. */
  setup(): unknown;
  /** Fails with `bad_input` if the dialect's engine lacks one of the function's types. */
  describe(version: string, dialect: Dialect): FunctionInfo;
  /** Binds the function to one caller's schema, or refuses the schema. */
  bind(options: BindOptions): BoundFunction;
}

/** What a function is bound to. */
export interface BindOptions {
  readonly version: string;
  readonly dialect: Dialect;
  /** The bare flatbuffer of the caller's Schema message. */
  readonly schema: Uint8Array;
  readonly limits: CallLimits;
}

/** The result of a slice, as bytes that only a binding of the same function can read. */
export interface PackedSlice<Bytes = readonly Uint8Array[]> {
  readonly packed: Bytes;
  readonly nulled: NulledRows;
}

/** What comes of evaluating a whole batch, or of a slice or a batch that was cut. */
export type Outcome = Reply | PackedSlice;

/**
 * A function bound to one input schema, with the dictionaries sent so far. Its methods fail with a
 * `UdfError`.
 */
export interface BoundFunction {
  /** The bare flatbuffer of the reply's schema message. */
  readonly replySchema: Uint8Array;
  /** The message's memory is the binding's to keep. */
  addDictionary(message: IpcMessage): void;
  /**
   * Decodes, calls, checks and encodes; returns a promise only if the function did, or while the Zstandard
   * decoder loads. The message's memory is valid until then, and the reply may refer to it. That of a slice is
   * valid only during this call.
   */
  evaluate(message: IpcMessage, batch: WorkerBatch): Outcome | Promise<Outcome>;
  /** Makes a batch's reply of all its slices, in order. `places` is what its `cut` said of repeated rows. */
  join(batch: WorkerBatch, slices: readonly PackedSlice<Uint8Array>[], places: Int32Array | undefined): Reply;
}
