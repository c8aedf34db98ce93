// The JSON bodies of the `flight_udf.` actions in docs/protocol.md, and of their answers.
import type { ErrorKind } from './errors.js';
import type { Dialect, Env, FunctionInfo } from './functions.js';
import type { Platform } from './platform.js';
import type { HistoryEntry, LastChange, Outcome, RollbackStep, Snapshot, TokenRecord } from './records.js';
import type { FileRange } from './upload.js';

/** What any request that changes something may add. */
interface Signed {
  /** Who asks, for the history. */
  readonly user?: string;
  /** The same on all the servers of one command. */
  readonly changeId?: string;
}

/** A bundle that has been uploaded. */
export interface StoredModule {
  readonly version: string;
  /** The file that the bundle was built from. */
  readonly source: string;
}

interface RegisterRequest extends Signed {
  readonly modules: readonly StoredModule[];
  readonly env?: Env;
  /** The function whose settings the modules keep, beneath `env`. */
  readonly keepEnvOf?: string;
  readonly allowSignatureChange?: boolean;
}

/** The body of each admin action that takes JSON, by its type without the prefix `flight_udf.`. */
export interface AdminRequests {
  functions: Record<string, never>;
  platform: Record<string, never>;
  describe: { name: string; version?: string; dialect?: Dialect };
  stage: RegisterRequest;
  register: RegisterRequest;
  rollback: Signed & { functions: readonly RollbackStep[]; dryRun?: boolean };
  unregister: Signed & { names: readonly string[]; ifExists?: boolean; dryRun?: boolean };
  versions: { name: string };
  history: { name?: string };
  clear_cache: { name: string };
  issue_token: Signed & { name: string; prefix: string; sha256: string; dryRun?: boolean };
  revoke_token: Signed & { name: string };
  list_tokens: Record<string, never>;
  export: Record<string, never>;
  /** A bundle of a format above `maxFormat`, which is 1 by default, is refused. */
  download: { version: string; maxFormat?: number };
  download_files: { ranges: readonly FileRange[] };
  import: Signed & { snapshot: Snapshot; prune?: boolean };
}

/** The name of an admin action that takes JSON. */
export type ActionName = keyof AdminRequests;
/** The body of one such action. */
export type AdminRequest<Name extends ActionName> = AdminRequests[Name];

/** A registered function. If its bundle is `damaged`, it cannot be called. */
export interface ListedFunction extends FunctionInfo {
  readonly version: string;
  readonly damaged: boolean;
}

/** What a change did, or would do, with what its author may not expect. */
export interface ChangeReport {
  readonly functions: readonly Outcome[];
  /** Functions that stay on a version that their siblings have left. */
  readonly leftBehind: readonly { readonly name: string; readonly version: string }[];
  /** Functions that had settings, and now have none. */
  readonly settingsDropped: readonly string[];
}

/** A version of a function that the server still has. */
export interface ListedVersion {
  readonly version: string;
  readonly status: 'active' | 'previous' | 'earlier' | 'rolled back' | 'staged';
  readonly damaged: boolean;
  readonly sqlSignature: string;
  readonly source: string;
  readonly settingCount: number;
  readonly by?: string;
  readonly since: string;
  readonly until?: string;
}

/** The answer to each action of `AdminRequests`: JSON, but for the bytes of `download` and `download_files`. */
export interface AdminAnswers {
  functions: { functions: ListedFunction[] };
  platform: Platform;
  describe: ListedFunction;
  stage: ChangeReport;
  register: ChangeReport;
  rollback: ChangeReport;
  unregister: ChangeReport;
  versions: { versions: ListedVersion[]; lastChange?: LastChange };
  history: { history: HistoryEntry[] };
  clear_cache: { removed: number; registered: boolean };
  issue_token: object;
  revoke_token: { revoked: boolean };
  list_tokens: { tokens: Omit<TokenRecord, 'sha256'>[] };
  export: Snapshot;
  download: Buffer;
  download_files: Buffer;
  import: ChangeReport & { extraFunctions: string[]; extraTokens: string[] };
}

/** The action that answers with a `ServerStatus`. */
export const STATUS_ACTION = 'flight_udf.status';

/**
 * A worker is `loading` until it has imported its bundle, and then `ready` for batches. When `retiring` it takes
 * no more, and finishes those that it has. When `ending` it has been killed, and has yet to exit.
 */
export type WorkerState = 'loading' | 'ready' | 'retiring' | 'ending';

/** One worker, now. */
export interface WorkerStatus {
  readonly pid: number | undefined;
  readonly version: string;
  readonly state: WorkerState;
  readonly batches: number;
  readonly memoryBytes: number;
}

/** What a function has done since the server started. `calls` counts batches. */
export interface FunctionStats {
  calls: number;
  rows: number;
  nulledRows: number;
  /** Rows that a worker answered from another row of the same batch. */
  sharedRows: number;
  /** Rows answered from the cache. */
  cacheHits: number;
  /** Calls of the author's code that repeated a failed one. */
  retries: number;
  /** The wall-clock time for which at least one call waited for the rate limit. */
  limitedSeconds: number;
  bytesIn: number;
  bytesOut: number;
  queueSeconds: number;
  runSeconds: number;
  readonly errors: Partial<Record<ErrorKind, number>>;
  /** By reason. */
  readonly workerRestarts: Record<string, number>;
}

/** An active function, with its counts and its workers. */
export interface FunctionStatus extends FunctionStats {
  readonly name: string;
  readonly version: string;
  /** The workers of the function's bundle, which its other functions share. */
  readonly workers: number;
  readonly workerMemoryBytes: number;
}

/** What `flight-udf status --json` prints. */
export interface ServerStatus {
  readonly uptimeSeconds: number;
  readonly gatewayMemoryBytes: number;
  readonly openStreams: number;
  readonly queuedBatches: number;
  readonly workers: readonly WorkerStatus[];
  readonly functions: readonly FunctionStatus[];
}
