// What the worker process needs of the SDK. None of this is exported from the package.
import type { EvaluateArgs, ScalarFunction, Volatility } from './contract.js';

/** Whose encodings a caller uses. */
export type Dialect = 'arrow' | 'risingwave' | 'databend';

/** A function's declaration as plain JSON, so that the gateway can list it without Arrow or a worker. */
export interface FunctionInfo {
  readonly name: string;
  readonly kind: 'scalar';
  readonly volatility: Volatility;
  readonly description?: string;
  readonly timeoutMs?: number;
  readonly argumentCount: number;
  /** In Arrow's type names, nullability included: equal signatures accept and return the same. */
  readonly signature: string;
  /** In DataFusion's SQL type names, for people. */
  readonly sqlSignature: string;
  /** Base64 of the encapsulated IPC schema message that `FlightInfo.schema` carries. */
  readonly schema: string;
}

export interface CallLimits {
  /** For one message in either direction, after decompression. */
  readonly maxMessageBytes: number;
  readonly maxRows: number;
}

/** An IPC message as Flight carries it: the bare flatbuffer, and the body at an offset divisible by 8. */
export interface IncomingMessage {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
}

export interface OutgoingMessage {
  readonly header: Uint8Array;
  /** The body's pieces in order, padding included. */
  readonly body: readonly Uint8Array[];
  readonly appMetadata?: Uint8Array;
}

/** The answer to one batch. If it was returned without a promise, it is valid until the next call only. */
export interface Reply {
  readonly messages: readonly OutgoingMessage[];
  /** Rows that `onError: 'null'` turned into NULL. */
  readonly nulledRows: number;
}

/** A function bound to one input schema. Many streams share one. */
export interface BoundCall {
  /** The bare flatbuffer of the reply's schema message. */
  readonly replySchema: Uint8Array;
  openStream(): CallStream;
}

/** Holds one stream's dictionaries. Both methods fail with a `CallError`. */
export interface CallStream {
  /** The message's memory is the stream's to keep. */
  addDictionary(message: IncomingMessage): void;
  /**
   * Decodes, calls, checks and encodes; returns a promise only if the function did, or while the Zstandard
   * decoder loads. The message's memory is valid until then, and the reply may refer to it.
   * `context.signal` is made when first read, so read it only if the function does.
   */
  evaluate(message: IncomingMessage, context: { readonly signal: AbortSignal }): Reply | Promise<Reply>;
}

/** What the runtime really passes to `evaluate`: the row form counts on it the rows that it nulled. */
export interface HostedEvaluateArgs extends EvaluateArgs {
  nulledRows: number;
  /** Set when each row stands for all the caller's rows that hold one value of a dictionary. */
  readonly callerRows?: CallerRows;
  /**
   * The function that the host calls, if the host is done with a result returned without a promise before it
   * calls anything again. The row form may then reuse that result's memory.
   */
  readonly callee?: ScalarFunction;
}

/** For each row of a call: the first of the caller's rows that it stands for, and how many there are. */
export interface CallerRows {
  readonly first: Int32Array;
  readonly count: Int32Array;
}
