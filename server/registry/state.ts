// What registry.json holds. Lists rather than objects, because `__proto__` is a valid function name.
import * as v from 'valibot';
import { SHA256_PATTERN, VERSION_PATTERN, Volatility } from '../protocol/index.js';
import type {
  Activation,
  Env,
  FunctionRecord,
  HistoryEntry,
  ReleaseId,
  Snapshot,
} from '../protocol/index.js';

/** The format of the data folder that this release writes, and the newest that it reads. */
export const FOLDER_FORMAT = 1;

/** Checks a version, which is safe to use in a file's name once it has passed. */
export const versionSchema = v.pipe(v.string(), v.regex(VERSION_PATTERN));

/** Checks settings. It is not `v.record`, which silently drops keys such as `constructor`. */
export const envSchema = v.custom<Env>(
  (env) =>
    typeof env === 'object' &&
    env !== null &&
    !Array.isArray(env) &&
    Object.values(env).every((value) => typeof value === 'string'),
);

const functionInfoSchema = v.looseObject({
  name: v.string(),
  kind: v.string(),
  volatility: v.picklist(Object.values(Volatility)),
  description: v.optional(v.string()),
  timeoutMs: v.optional(v.number()),
  argumentCount: v.number(),
  signature: v.string(),
  sqlSignature: v.string(),
  schema: v.string(),
});

const releaseSchema = v.object({
  version: versionSchema,
  settingsId: v.string(),
  env: envSchema,
  source: v.string(),
  functions: v.array(functionInfoSchema),
  stagedAt: v.optional(v.string()),
});

const activationSchema = v.object({
  version: versionSchema,
  settingsId: v.string(),
  by: v.string(),
  since: v.string(),
  until: v.optional(v.string()),
});

const functionSchema = v.object({
  name: v.string(),
  active: v.optional(activationSchema),
  earlier: v.array(activationSchema),
  undone: v.array(activationSchema),
  lastChange: v.object({
    id: v.string(),
    action: v.string(),
    after: v.optional(v.string()),
    from: v.optional(versionSchema),
  }),
});

const tokenSchema = v.object({
  name: v.string(),
  prefix: v.string(),
  sha256: v.pipe(v.string(), v.regex(SHA256_PATTERN)),
  issuedAt: v.string(),
});

const historySchema = v.object({
  at: v.string(),
  by: v.string(),
  user: v.optional(v.string()),
  peer: v.optional(v.string()),
  action: v.string(),
  functions: v.array(
    v.object({ name: v.string(), from: v.optional(versionSchema), to: v.optional(versionSchema) }),
  ),
  token: v.optional(v.string()),
});

/** Checks a snapshot's shape. `findInconsistency` checks the rest. */
export const snapshotSchema = v.object({
  format: v.literal(FOLDER_FORMAT),
  releases: v.array(releaseSchema),
  functions: v.array(functionSchema),
  tokens: v.array(tokenSchema),
});

/** Checks the shape of registry.json. */
export const stateSchema = v.object({
  ...snapshotSchema.entries,
  revision: v.number(),
  settingsSalt: v.string(),
  history: v.array(historySchema),
});

/** The contents of registry.json. A change makes a new one, and never edits the old. */
export interface RegistryState extends Snapshot {
  /** Grows with each change. */
  readonly revision: number;
  /** Keeps a `settingsId` from revealing anything of the settings. */
  readonly settingsSalt: string;
  readonly history: readonly HistoryEntry[];
}

/** A release's id as one string, for maps and comparisons. */
export function releaseKey({ version, settingsId }: ReleaseId): string {
  return `${version}-${settingsId}`;
}

/** All of a function's activations that are still kept, the current one last. */
export function activationsOf({ active, earlier, undone }: FunctionRecord): Activation[] {
  return [...earlier, ...undone, ...(active ? [active] : [])];
}

/** Says what is inconsistent in a snapshot whose shape is right, if anything is. */
export function findInconsistency({ releases, functions }: Snapshot): string | undefined {
  const declared = new Set(
    releases.flatMap((release) => release.functions.map(({ name }) => `${releaseKey(release)} ${name}`)),
  );
  for (const record of functions) {
    const orphan = activationsOf(record).find(
      (activation) => !declared.has(`${releaseKey(activation)} ${record.name}`),
    );
    if (orphan) return `version ${orphan.version} of '${record.name}' has no declaration`;
  }
  return undefined;
}

/** Words a schema's complaint. It names the place and the expectation alone: the value may be a secret. */
export function describeIssue(issue: v.BaseIssue<unknown>): string {
  const place = v.getDotPath(issue) ?? 'the whole';
  if (issue.input === undefined) return `${place} is missing`;
  return issue.expected && issue.expected !== 'unknown'
    ? `${place} should be ${issue.expected}`
    : `${place} is not valid`;
}
