export type {
  Dialect,
  Failure,
  ErrorKind as FailureKind,
  FunctionInfo,
  FunctionRef as Target,
} from '../protocol/index.js';
