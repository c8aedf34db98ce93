// What a registry records of functions and tokens. The same shapes are stored in registry.json and sent in the
// answers of the admin actions. Times are ISO 8601 text in UTC.
import { UdfError } from './errors.js';
import type { Env, FunctionInfo } from './functions.js';

/** Identifies a bundle together with one set of settings. */
export interface ReleaseId {
  readonly version: string;
  readonly settingsId: string;
}

/** A bundle with one set of settings, and the functions that it declared under them. */
export interface Release extends ReleaseId {
  readonly env: Env;
  /** The path of the module that the bundle was built from. */
  readonly source: string;
  readonly functions: readonly FunctionInfo[];
  /** Set while the release is staged: callable by its version, but not yet active. */
  readonly stagedAt?: string;
}

/** A period for which one release was the active one of a function. */
export interface Activation extends ReleaseId {
  /** The name of the token that made it active. */
  readonly by: string;
  readonly since: string;
  readonly until?: string;
}

/** The latest change of a function, by which a rollback tells which replicas it has already reached. */
export interface LastChange {
  /** The same on every server that one command changed. */
  readonly id: string;
  readonly action: string;
  /** The id of the change before it. */
  readonly after?: string;
  /** The version that was active before it. */
  readonly from?: string;
}

/** The present and past releases of one function name. */
export interface FunctionRecord {
  readonly name: string;
  /** Absent once the function is unregistered. */
  readonly active?: Activation;
  /** What rollbacks go back through, newest last. */
  readonly earlier: readonly Activation[];
  /** What rollbacks have left, kept for the queries that still use it. */
  readonly undone: readonly Activation[];
  readonly lastChange: LastChange;
}

/** A team's token. Only its hash is kept. */
export interface TokenRecord {
  readonly name: string;
  /** The start of every function name that it may change. */
  readonly prefix: string;
  readonly sha256: string;
  readonly issuedAt: string;
}

/** One change: who made it, and the functions or the token that it touched. */
export interface HistoryEntry {
  readonly at: string;
  /** The name of the token. */
  readonly by: string;
  /** Who the client said it was. */
  readonly user?: string;
  readonly peer?: string;
  readonly action: string;
  readonly functions: readonly { readonly name: string; readonly from?: string; readonly to?: string }[];
  readonly token?: string;
}

/** All that one replica needs of another, apart from the bundles. It holds the settings, which may be secret. */
export interface Snapshot {
  readonly format: 1;
  readonly releases: readonly Release[];
  readonly functions: readonly FunctionRecord[];
  readonly tokens: readonly TokenRecord[];
}

/** What a change did, or would do, to one function. */
export interface Outcome {
  readonly name: string;
  readonly status: 'added' | 'replaced' | 'reconfigured' | 'unchanged' | 'removed';
  readonly version?: string;
  readonly previousVersion?: string;
  /** The command found the version's bundle damaged, and stored it again. */
  readonly repaired?: boolean;
}

/** Asks a server to roll one function back. */
export interface RollbackStep {
  readonly name: string;
  /** The version to end on. Without it, one step back. */
  readonly to?: string;
  /** Refuse unless this is the id of the function's last change. */
  readonly ifLastChange?: string;
}

/** The error for a name that no active function has. */
export function unknownFunction(name: string): UdfError {
  return new UdfError(
    'unknown_function',
    `no function is named '${name}'; \`flight-udf list\` shows the registered ones`,
  );
}
