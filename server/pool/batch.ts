// A record batch, from the moment that the gateway has read it until its reply is complete.
import type { CancelReason, Frame, FunctionInfo, OutgoingFrame, UdfError } from '../protocol/index.js';
import type { Binding, Dictionaries } from './binding.js';

/** What ties a log line to the caller's query. */
export interface Trace {
  readonly queryId?: string;
  readonly traceparent?: string;
}

/** What a worker is asked to do. */
export interface BatchInput {
  readonly fn: Pick<FunctionInfo, 'name'> & Partial<Pick<FunctionInfo, 'timeoutMs' | 'volatility'>>;
  /** The frame to send, but for its `requestId` and `bindingId`, which differ from worker to worker. */
  readonly frame: OutgoingFrame;
  readonly binding?: Binding;
  readonly dictionaries?: Dictionaries;
  readonly trace?: Trace;
  readonly rows?: number;
  /** The memory that the batch keeps alive until it is settled. */
  readonly heldBytes?: number;
}

/** Whoever waits for a batch. It hears nothing once the batch is cancelled. */
export interface BatchListener {
  /** One frame of the reply, whose memory is valid only during this call: keep a copy in `batch.reply`. */
  onReplyFrame(batch: Batch, frame: Frame): void;
  /** Called once, when the reply is complete or `batch.error` is set. */
  onSettled(batch: Batch): void;
  /** The batch is slow, and one of its slices has been answered. */
  onSliceDone?(batch: Batch, progress: SliceProgress): void;
}

/** What a slice adds to its batch. */
export interface SliceProgress {
  /** The size of the slice's result, which is kept until the batch settles. */
  readonly bytes: number;
  /** The batch's rows that are done so far. */
  readonly rowsDone: number;
  /** Present if the caller wants to hear of this: what the message must also say. */
  readonly marks: object | undefined;
}

/**
 * A batch may be tried on several workers, but settles once. The pool's own questions about a function travel
 * as batches without rows, so that they queue, time out and survive a lost worker in the same way.
 */
export class Batch {
  state: 'pending' | 'settled' | 'cancelled' = 'pending';
  /** What the listener has kept of the reply. It is emptied if the batch must run again. */
  reply: Buffer[] = [];
  error: UdfError | undefined;
  /** The rows that threw and became NULL. */
  nulledRows = 0;
  /** When it joined its queue, on the pool's clock. */
  queuedAt = 0;
  /** When its present worker began on it, on the pool's clock. */
  beganAt: number | undefined;
  /** Its volatile function has been called, so it must not run again. */
  hasSideEffects = false;
  /** It was in a worker that died of an unknown cause, and now runs where only it can be to blame. */
  runsAlone = false;
  /** The workers that died while it ran, through no known fault of its own. */
  workersLost = 0;
  /** Set by the queue or the worker that holds the batch, to hear of a cancellation. */
  onCancel: ((reason: CancelReason) => void) | undefined;
  /** The results of its slices, which its listener has counted. */
  sliceBytes = 0;

  constructor(
    public input: BatchInput,
    readonly listener: BatchListener,
  ) {}

  /** Whether anyone still waits for it. */
  get isPending(): boolean {
    return this.state === 'pending';
  }

  /** Tells the listener that the reply is complete, or that there will be none. Only the first call counts. */
  settle(error?: UdfError): void {
    if (!this.isPending) return;
    this.state = 'settled';
    this.error = error;
    this.listener.onSettled(this);
  }

  /** Takes the batch out of its queue, or aborts the signal of the function that is running it. */
  cancel(reason: CancelReason = 'cancelled'): void {
    if (!this.isPending) return;
    this.state = 'cancelled';
    this.onCancel?.(reason);
  }

  /** Stops whatever runs of it, and settles it with the error. */
  fail(error: UdfError): void {
    if (!this.isPending) return;
    this.onCancel?.('cancelled');
    this.settle(error);
  }

  /** Lets go of the arguments of a settled batch, whose reply may have to wait behind earlier ones. */
  dropArguments(): void {
    const { fn, frame, trace } = this.input;
    this.input = { fn, frame: { ...frame, header: undefined, body: undefined }, trace };
  }

  /** Forgets what a worker has done of it, so that another can start afresh. */
  reset(): void {
    this.beganAt = undefined;
    this.reply = [];
  }
}
