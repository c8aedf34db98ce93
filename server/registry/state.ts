// What registry.json holds. Lists rather than objects, because `__proto__` is a valid function name.
import * as v from 'valibot';

export const FOLDER_FORMAT = 1;

export const versionSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/));

export type Env = Readonly<Record<string, string>>;

// Not v.record, which drops keys such as `constructor` without a word.
export const envSchema = v.custom<Env>(
  (env) =>
    typeof env === 'object' &&
    env !== null &&
    !Array.isArray(env) &&
    Object.values(env).every((value) => typeof value === 'string'),
);

const declarationSchema = v.looseObject({
  name: v.string(),
  kind: v.literal('scalar'),
  volatility: v.picklist(['immutable', 'stable', 'volatile']),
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
  functions: v.array(declarationSchema),
  stagedAt: v.optional(v.string()),
});

const termSchema = v.object({
  version: versionSchema,
  settingsId: v.string(),
  by: v.string(),
  since: v.string(),
  until: v.optional(v.string()),
});

const functionSchema = v.object({
  name: v.string(),
  active: v.optional(termSchema),
  earlier: v.array(termSchema),
  undone: v.array(termSchema),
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
  sha256: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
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

export const snapshotSchema = v.object({
  format: v.literal(FOLDER_FORMAT),
  releases: v.array(releaseSchema),
  functions: v.array(functionSchema),
  tokens: v.array(tokenSchema),
});

export const stateSchema = v.object({
  ...snapshotSchema.entries,
  revision: v.number(),
  settingsSalt: v.string(),
  history: v.array(historySchema),
});

/** A function as its bundle declares it. */
export interface Declaration {
  readonly name: string;
  readonly kind: 'scalar';
  readonly volatility: 'immutable' | 'stable' | 'volatile';
  readonly description?: string;
  readonly timeoutMs?: number;
  readonly argumentCount: number;
  readonly signature: string;
  readonly sqlSignature: string;
  readonly schema: string;
}

/** A bundle with one set of settings, and the functions that it declared under them. */
export interface Release extends Omit<v.InferOutput<typeof releaseSchema>, 'functions'> {
  functions: readonly Declaration[];
}

/** A stretch of time for which one release served a name. */
export type Term = v.InferOutput<typeof termSchema>;

/** One name. `earlier` is what rollbacks go back through, newest last; `undone` is what they left. */
export type FunctionRecord = v.InferOutput<typeof functionSchema>;

export type TokenRecord = v.InferOutput<typeof tokenSchema>;
export type HistoryEntry = v.InferOutput<typeof historySchema>;

/** What one replica needs of another. */
export interface Snapshot {
  readonly format: typeof FOLDER_FORMAT;
  readonly releases: readonly Release[];
  readonly functions: readonly FunctionRecord[];
  readonly tokens: readonly TokenRecord[];
}

export interface State extends Snapshot {
  readonly revision: number;
  readonly settingsSalt: string;
  readonly history: readonly HistoryEntry[];
}

export type ReleaseId = Pick<Release, 'version' | 'settingsId'>;

export function releaseKey({ version, settingsId }: ReleaseId): string {
  return `${version}-${settingsId}`;
}

export function termsOf({ active, earlier, undone }: FunctionRecord): Term[] {
  return [...earlier, ...undone, ...(active ? [active] : [])];
}

/** Says what is inconsistent in a snapshot whose shape is right, if anything is. */
export function findInconsistency({ releases, functions }: Snapshot): string | undefined {
  const declared = new Set(
    releases.flatMap((release) => release.functions.map(({ name }) => `${releaseKey(release)} ${name}`)),
  );
  for (const record of functions) {
    const orphan = termsOf(record).find((term) => !declared.has(`${releaseKey(term)} ${record.name}`));
    if (orphan) return `version ${orphan.version} of '${record.name}' has no declaration`;
  }
  return undefined;
}

/** Names the place and the expectation alone: the value may be a secret. */
export function describeIssue(issue: v.BaseIssue<unknown>): string {
  const place = v.getDotPath(issue) ?? 'the whole';
  if (issue.input === undefined) return `${place} is missing`;
  return issue.expected && issue.expected !== 'unknown'
    ? `${place} should be ${issue.expected}`
    : `${place} is not valid`;
}
