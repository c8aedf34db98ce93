// The JSON bodies of the actions in docs/protocol.md, and of their answers.
import * as v from 'valibot';
import type { FunctionInfo } from '../../pool/types.js';
import type { Outcome } from '../../registry/changes.js';
import { envSchema, snapshotSchema, versionSchema } from '../../registry/state.js';
import type { FunctionRecord, HistoryEntry, Snapshot, TokenRecord } from '../../registry/state.js';

const text = (maxLength: number) => v.pipe(v.string(), v.maxLength(maxLength));
const some = <Item extends v.GenericSchema>(item: Item) =>
  v.pipe(v.array(item), v.minLength(1), v.maxLength(10_000));
const flag = v.optional(v.boolean(), false);
const name = text(1000);
const snapshot: v.GenericSchema<Snapshot> = snapshotSchema;
const signed = { user: v.optional(text(200)), changeId: v.optional(text(100)) };

const register = v.strictObject({
  modules: some(v.strictObject({ version: versionSchema, source: text(4096) })),
  env: v.optional(envSchema, {}),
  keepEnvOf: v.optional(name),
  allowSignatureChange: flag,
  ...signed,
});

// Strict, so that an older server refuses an option that it does not know instead of ignoring it.
export const requests = {
  functions: v.strictObject({}),
  describe: v.strictObject({
    name,
    version: v.optional(text(100)),
    dialect: v.optional(v.picklist(['arrow', 'risingwave', 'databend']), 'arrow'),
  }),
  stage: register,
  register,
  rollback: v.strictObject({
    functions: some(v.strictObject({ name, to: v.optional(text(100)), ifLastChange: v.optional(text(100)) })),
    dryRun: flag,
    ...signed,
  }),
  unregister: v.strictObject({ names: some(name), ifExists: flag, dryRun: flag, ...signed }),
  versions: v.strictObject({ name }),
  history: v.strictObject({ name: v.optional(name) }),
  issue_token: v.strictObject({
    name,
    prefix: name,
    sha256: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
    dryRun: flag,
    ...signed,
  }),
  revoke_token: v.strictObject({ name, ...signed }),
  list_tokens: v.strictObject({}),
  export: v.strictObject({}),
  download: v.strictObject({ version: versionSchema }),
  import: v.strictObject({ snapshot, prune: flag, ...signed }),
};

export type ActionName = keyof typeof requests;
export type Request<Name extends ActionName> = v.InferInput<(typeof requests)[Name]>;
export type CheckedRequest<Name extends ActionName> = v.InferOutput<(typeof requests)[Name]>;

export interface ListedFunction extends FunctionInfo {
  readonly version: string;
  readonly damaged: boolean;
}

export interface ChangeReport {
  readonly functions: readonly Outcome[];
  /** Functions that stay on a version that their siblings have left. */
  readonly leftBehind: readonly { readonly name: string; readonly version: string }[];
  /** Functions that had settings, and now have none. */
  readonly settingsDropped: readonly string[];
}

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

export interface Answers {
  functions: { functions: ListedFunction[] };
  describe: ListedFunction;
  stage: ChangeReport;
  register: ChangeReport;
  rollback: ChangeReport;
  unregister: ChangeReport;
  versions: { versions: ListedVersion[]; lastChange?: FunctionRecord['lastChange'] };
  history: { history: HistoryEntry[] };
  issue_token: object;
  revoke_token: { revoked: boolean };
  list_tokens: { tokens: Omit<TokenRecord, 'sha256'>[] };
  export: Snapshot;
  download: Buffer;
  import: ChangeReport & { extraFunctions: string[]; extraTokens: string[] };
}
