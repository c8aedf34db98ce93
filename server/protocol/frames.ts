// What the gateway and a worker say to each other, and how it is put on the pipes between them.
//
// A frame is a prefix of numbers (see `At`), then its JSON, app metadata, IPC header and IPC body. Each of the
// four is padded to 8 bytes, so that a column can be read where it lands.
import type { FunctionStats } from './admin.js';
import type { Failure } from './errors.js';
import type { CallLimits, FunctionInfo, FunctionRef } from './functions.js';
import type { RateLimit } from './rate-limit.js';
import type { Cut, JoinRequest, SlicePlan, SliceResult } from './slices.js';

/** The worker's file descriptors beside stdout and stderr. */
export const Pipe = { requests: 3, replies: 4, watchdog: 5 } as const;

/** The types of frame that the gateway sends. A request has a `requestId`, and may be answered with `failed`. */
export const ToWorker = {
  /** A request to import the bundle. Answered with `loaded`. */
  load: 1,
  /** A request for a function's description in a dialect. Answered with `described`. */
  describe: 2,
  /** Binds a function to the input schema in `header`, as `bindingId`. If that fails, so do its requests. */
  open: 3,
  /** A request for the reply schema of `bindingId`. Answered with `bound`. */
  bind: 4,
  /** A dictionary batch for `bindingId`. A bad one fails the binding's later requests. */
  dictionary: 5,
  /**
   * A request to evaluate a record batch with `bindingId`. Answered with any `part`s, then `reply`. After a
   * `cut`, it is answered as a `slice` is.
   */
  batch: 6,
  /** Forgets `bindingId`. */
  close: 7,
  /** Stops the batch `requestId`, which must still be answered. */
  cancel: 8,
  /** A request to evaluate the rows of a batch that `appMetadata` lists. Answered with any `part`s, then `sliced`. */
  slice: 9,
  /** A request to make a batch's reply of its slices' results in `body`, and the `cut`'s own `body` in `appMetadata`. */
  join: 10,
  /** Answers `askPermit`. */
  permit: 31,
  /** Answers `cacheGet`, with the values end to end in `body`. */
  cached: 32,
} as const;

/** The types of frame that a worker sends. */
export const FromWorker = {
  loaded: 11,
  described: 12,
  /** `header` is the reply's schema. */
  bound: 13,
  /** An IPC message of a batch's reply that is not the last, or some bytes of a slice's result. */
  part: 14,
  /** The last IPC message of a batch's reply. */
  reply: 15,
  failed: 16,
  /** A volatile function is about to be called: from here on the batch must not be repeated. */
  started: 17,
  /** The function returned a promise, and the worker goes on to the next request. */
  awaiting: 18,
  /** A line of the function's console output. */
  log: 19,
  /** An exception outside any call's stack. */
  uncaught: 20,
  /** The process is about to end. */
  ending: 21,
  /**
   * No more rows of the request will start. If a whole batch has repeated rows, `appMetadata` lists those that
   * need a call, and `body` gives each row's place in that list.
   */
  cut: 22,
  /** Ends the result of a slice. */
  sliced: 23,
  /** Says which call of the request has run longest, for its time-out. */
  progress: 24,
  /** Adds to a function's counts. */
  counted: 25,
  /** Asks for leave to make one call. Here and below, `requestId` is the worker's own number for its question. */
  askPermit: 26,
  /** Ends a permit, or withdraws the question. The JSON says whether a call was made. */
  endPermit: 27,
  /** Looks up the keys in `appMetadata`. */
  cacheGet: 28,
  /** Stores the values in `body` under the keys in `appMetadata`. */
  cachePut: 29,
} as const;

/**
 * Why a batch is stopped. Its signal is aborted, unless it is a slice that is `unwanted` since an earlier row has
 * failed: the calls that are running may then finish, and be cached.
 */
export type CancelReason = 'cancelled' | 'timeout' | 'unwanted';
/** Why a worker ends itself: the function called `process.exit`, or passed the memory limit. */
export type EndReason = 'exit' | 'memory';

/** The bundle that a worker is to host. */
export interface LoadRequest {
  readonly version: string;
  /** The module to import. */
  readonly bundlePath: string;
  /** The folder of a bundle of format 2, whose files the gateway has just checked. */
  readonly bundleRoot?: string;
  readonly limits: CallLimits;
}

/** A line that a function wrote to its console. */
export interface ConsoleLine {
  readonly level: 'debug' | 'info' | 'warn' | 'error';
  readonly text: string;
  readonly function?: string;
}

/** The oldest of a request's running calls. */
export interface RunningCall {
  /** The caller's row, or the first of them. */
  readonly row: number;
  readonly ageMs: number;
  /** How many other calls are running. */
  readonly others: number;
}

/** A worker reports a change in a request's running calls within this time. */
export const PROGRESS_MS = 25;
/** While all of a request's calls wait, its worker says so this often. */
export const HEARTBEAT_MS = 1000;

/** What a worker adds to a function's counts. */
export type Counts = Partial<Pick<FunctionStats, 'sharedRows' | 'cacheHits' | 'retries' | 'limitedSeconds'>>;

/** A call that waits for its rate limit. */
export interface PermitRequest {
  /** The function whose batch makes the call. */
  readonly function: string;
  /** The function that declares the limit: the same, or one that it calls. */
  readonly declaredBy: string;
  readonly limit: RateLimit;
}

/** The JSON of the types of frame that have one. */
interface JsonByType {
  [ToWorker.load]: LoadRequest;
  [ToWorker.describe]: FunctionRef;
  [ToWorker.open]: FunctionRef;
  [ToWorker.cancel]: CancelReason;
  [ToWorker.slice]: Pick<SlicePlan, 'id'>;
  [ToWorker.join]: JoinRequest;
  /** The length of each key's value, or 0 if it has none. */
  [ToWorker.cached]: number[];
  [FromWorker.loaded]: FunctionInfo[];
  [FromWorker.described]: FunctionInfo;
  [FromWorker.failed]: Failure;
  [FromWorker.log]: ConsoleLine;
  [FromWorker.uncaught]: Failure;
  [FromWorker.ending]: EndReason;
  [FromWorker.cut]: Cut;
  [FromWorker.sliced]: SliceResult;
  /** Null if no call is running: they all wait for a turn, a permit, a retry or the cache. */
  [FromWorker.progress]: RunningCall | null;
  [FromWorker.counted]: { readonly function: string; readonly counts: Counts };
  [FromWorker.askPermit]: PermitRequest;
  [FromWorker.endPermit]: boolean;
  [FromWorker.cacheGet]: { readonly function: string };
  [FromWorker.cachePut]: { readonly function: string; readonly ttlMs: number; readonly lengths: number[] };
}

type FrameType = (typeof ToWorker)[keyof typeof ToWorker] | (typeof FromWorker)[keyof typeof FromWorker];

/** A frame's type with the JSON that belongs to it, so that a `switch` on the one narrows the other. */
type TypeAndJson = {
  [Type in FrameType]: Type extends keyof JsonByType
    ? { readonly type: Type; readonly json: JsonByType[Type] }
    : { readonly type: Type; readonly json?: undefined };
}[FrameType];

interface FrameFields {
  /** The request that the frame makes, answers or was caused by, or 0 if there is none. */
  readonly requestId: number;
  /** The function and input schema that the frame is for, as numbered by `open`. */
  readonly bindingId: number;
  /** The batch's place among the record batches of its stream, from 0, in the order that they arrived. */
  readonly batchNumber: number;
  /** The rows of the batch that threw and became NULL under `onError: 'null'`. */
  readonly nulledRows: number;
  /** Flight's `app_metadata` for the IPC message. */
  readonly appMetadata: Uint8Array;
  /** The bare flatbuffer of an IPC message. */
  readonly header: Uint8Array;
}

/** A frame as it is read. Unused numbers are 0, and unused bytes are empty. */
export type Frame = TypeAndJson & FrameFields & { readonly body: Buffer };

/** A frame to write. Its IPC body may be in pieces. */
export type OutgoingFrame = TypeAndJson & Partial<FrameFields> & { readonly body?: readonly Uint8Array[] };

/** Where each number lies in a frame. All have 32 bits but `batchNumber`, a double, which must never wrap. */
const At = {
  type: 0,
  requestId: 4,
  bindingId: 8,
  nulledRows: 12,
  jsonLength: 16,
  appMetadataLength: 20,
  headerLength: 24,
  bodyLength: 28,
  batchNumber: 32,
} as const;
const PREFIX_BYTES = 40;
const ARENA_BYTES = 1 << 20;
/** An arena that one huge frame needed is not kept. */
const MAX_KEPT_BYTES = 8 << 20;
/** Room that a read is always offered, so that one system call takes whatever has arrived. */
const READ_BYTES = 1 << 18;
/** Stands for absent bytes, so that no message allocates them anew. */
export const EMPTY_BUFFER = Buffer.alloc(0);
const PADDING = Buffer.alloc(8);

const padded = (length: number): number => length + (-length & 7);

/** Cuts a frame's body into pieces of the given lengths, without copying. */
export function splitBody(body: Buffer, lengths: readonly number[]): Buffer[] {
  let at = 0;
  return lengths.map((length) => body.subarray(at, (at += length)));
}

/** The buffers to write, in order. The body is not copied. */
export function encodeFrame(frame: OutgoingFrame): Uint8Array[] {
  const { appMetadata = EMPTY_BUFFER, header = EMPTY_BUFFER, body = [] } = frame;
  const json = frame.json === undefined ? EMPTY_BUFFER : Buffer.from(JSON.stringify(frame.json));
  const appMetadataAt = PREFIX_BYTES + padded(json.length);
  const headerAt = appMetadataAt + padded(appMetadata.length);
  const head = Buffer.allocUnsafe(headerAt + padded(header.length)).fill(0);
  const pieces: Uint8Array[] = [head];
  let bodyLength = 0;
  for (const piece of body) {
    if (piece.length > 0) pieces.push(piece);
    bodyLength += piece.length;
  }
  if (bodyLength % 8 !== 0) pieces.push(PADDING.subarray(bodyLength % 8));
  head.writeUInt32LE(frame.type, At.type);
  head.writeUInt32LE(frame.requestId ?? 0, At.requestId);
  head.writeUInt32LE(frame.bindingId ?? 0, At.bindingId);
  head.writeUInt32LE(frame.nulledRows ?? 0, At.nulledRows);
  head.writeUInt32LE(json.length, At.jsonLength);
  head.writeUInt32LE(appMetadata.length, At.appMetadataLength);
  head.writeUInt32LE(header.length, At.headerLength);
  head.writeUInt32LE(bodyLength, At.bodyLength);
  head.writeDoubleLE(frame.batchNumber ?? 0, At.batchNumber);
  if (json.length > 0) head.set(json, PREFIX_BYTES);
  if (appMetadata.length > 0) head.set(appMetadata, appMetadataAt);
  head.set(header, headerAt);
  return pieces;
}

/** Cuts a byte stream into frames, in memory that it reuses: a frame is valid until its handler returns. */
export class FrameReader {
  #arena = Buffer.allocUnsafeSlow(ARENA_BYTES);
  /** Bytes before this belong to retained frames. */
  #floor = 0;
  #start = 0;
  #end = 0;
  /** The size of the frame at `#start`, once its prefix is in. */
  #wanted = 0;

  constructor(
    private readonly maxFrameBytes: number,
    private readonly onFrame: (frame: Frame) => void,
  ) {}

  /** Called by the handler: the frame's memory is never reused. */
  retain(): void {
    this.#floor = this.#start;
  }

  /** Where the next bytes go. Follow with `filled`. */
  space(): Buffer {
    const held = this.#end - this.#start;
    const needed = Math.max(this.#wanted, held + PREFIX_BYTES, READ_BYTES);
    if (held === 0) this.#start = this.#end = this.#floor;
    if (this.#start + needed > this.#arena.length) {
      const previous = this.#arena;
      if (this.#floor + needed > previous.length) {
        this.#arena = Buffer.allocUnsafeSlow(Math.max(needed, ARENA_BYTES));
        this.#floor = 0;
      }
      previous.copy(this.#arena, this.#floor, this.#start, this.#end);
      this.#start = this.#floor;
      this.#end = this.#floor + held;
    }
    return this.#arena.subarray(this.#end);
  }

  /** Hands on each frame that `count` more bytes complete. Throws if the stream is not made of frames. */
  filled(count: number): void {
    this.#end += count;
    const arena = this.#arena;
    while (this.#end - this.#start >= PREFIX_BYTES) {
      const at = this.#start;
      const jsonLength = arena.readUInt32LE(at + At.jsonLength);
      const appMetadataLength = arena.readUInt32LE(at + At.appMetadataLength);
      const headerLength = arena.readUInt32LE(at + At.headerLength);
      const bodyLength = arena.readUInt32LE(at + At.bodyLength);
      const jsonAt = at + PREFIX_BYTES;
      const appMetadataAt = jsonAt + padded(jsonLength);
      const headerAt = appMetadataAt + padded(appMetadataLength);
      const bodyAt = headerAt + padded(headerLength);
      const size = bodyAt + padded(bodyLength) - at;
      if (size > this.maxFrameBytes) {
        throw new RangeError(`a frame of ${size} bytes is over the limit of ${this.maxFrameBytes}`);
      }
      this.#wanted = size;
      if (at + size > this.#end) return;
      this.#wanted = 0;
      this.#start += size;
      this.onFrame({
        type: arena.readUInt32LE(at + At.type),
        requestId: arena.readUInt32LE(at + At.requestId),
        bindingId: arena.readUInt32LE(at + At.bindingId),
        batchNumber: arena.readDoubleLE(at + At.batchNumber),
        nulledRows: arena.readUInt32LE(at + At.nulledRows),
        json: jsonLength
          ? (JSON.parse(arena.toString('utf8', jsonAt, jsonAt + jsonLength)) as unknown)
          : undefined,
        appMetadata: appMetadataLength
          ? arena.subarray(appMetadataAt, appMetadataAt + appMetadataLength)
          : EMPTY_BUFFER,
        header: arena.subarray(headerAt, headerAt + headerLength),
        body: arena.subarray(bodyAt, bodyAt + bodyLength),
      } as Frame);
    }
    if (arena.length > MAX_KEPT_BYTES && this.#start === this.#end) {
      this.#arena = Buffer.allocUnsafeSlow(ARENA_BYTES);
      this.#floor = this.#start = this.#end = 0;
    }
  }

  /** For bytes that were read elsewhere. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const count = chunk.copy(this.space(), 0, at);
      at += count;
      this.filled(count);
    }
  }
}
