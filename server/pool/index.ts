// Starts, feeds, times and replaces the worker processes. A batch goes from `Pool` to the queue of its bundle's
// `WorkerGroup`, and on to a `Worker`, which is the state machine for one `WorkerProcess`. The pool sees IPC
// messages as bytes: it knows nothing of gRPC, of columns or of the kinds of function.
export { Batch, type BatchListener, type SliceProgress, type Trace } from './batch.js';
export { Binding, type Dictionaries, type DictionaryChain } from './binding.js';
export { usableCores, type PoolLimits } from './limits.js';
export { Pool } from './pool.js';
export { WARM_UP_FLAGS } from './worker-process.js';
