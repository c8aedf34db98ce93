export type { Dialect, Failure, FailureKind, FunctionInfo, Target } from '../worker/messages.js';
