// Checks the JSON bodies of the admin actions.
import * as v from 'valibot';
import {
  DIALECTS,
  DOWNLOAD_LIMITS,
  SHA256_PATTERN,
  UdfError,
  type ActionName,
  type AdminRequest,
  type Snapshot,
  type UploadStart,
} from '../../protocol/index.js';
import { describeIssue, envSchema, snapshotSchema, versionSchema } from '../../registry/index.js';

const text = (maxLength: number) => v.pipe(v.string(), v.maxLength(maxLength));
const some = <Item extends v.GenericSchema>(item: Item) =>
  v.pipe(v.array(item), v.minLength(1), v.maxLength(10_000));
const flag = v.optional(v.boolean(), false);
const name = text(1000);
const snapshot: v.GenericSchema<Snapshot> = snapshotSchema;
const signed = { user: v.optional(text(200)), changeId: v.optional(text(100)) };
const sha256 = v.pipe(v.string(), v.regex(SHA256_PATTERN));
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

const ranges = v.pipe(
  v.array(v.strictObject({ sha256, start: count, end: count })),
  v.maxLength(DOWNLOAD_LIMITS.ranges),
  v.check(
    (all) => all.reduce((sum, { start, end }) => sum + Math.abs(end - start), 0) <= DOWNLOAD_LIMITS.bytes,
  ),
);

const register = v.strictObject({
  modules: some(v.strictObject({ version: versionSchema, source: text(4096) })),
  env: v.optional(envSchema, {}),
  keepEnvOf: v.optional(name),
  allowSignatureChange: flag,
  ...signed,
});

// Strict, so that an older server refuses an option that it does not know instead of ignoring it.
const BODY_SCHEMAS = {
  functions: v.strictObject({}),
  platform: v.strictObject({}),
  describe: v.strictObject({
    name,
    version: v.optional(text(100)),
    dialect: v.optional(v.picklist(DIALECTS), 'arrow'),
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
  clear_cache: v.strictObject({ name }),
  issue_token: v.strictObject({
    name,
    prefix: name,
    sha256,
    dryRun: flag,
    ...signed,
  }),
  revoke_token: v.strictObject({ name, ...signed }),
  list_tokens: v.strictObject({}),
  export: v.strictObject({}),
  download: v.strictObject({ version: versionSchema, maxFormat: v.optional(count, 1) }),
  download_files: v.strictObject({ ranges }),
  import: v.strictObject({ snapshot, prune: flag, ...signed }),
} satisfies { [Name in ActionName]: v.GenericSchema<unknown, AdminRequest<Name>> };

/** A body that has passed its check, with the defaults filled in. */
export type CheckedRequest<Name extends ActionName> = v.InferOutput<(typeof BODY_SCHEMAS)[Name]>;

/** Fails with `bad_input`, naming the place but never the value, which may be a secret. */
function parseJson<Schema extends v.GenericSchema>(
  name: string,
  schema: Schema,
  body: Buffer,
): v.InferOutput<Schema> {
  let json: unknown;
  try {
    json = body.length === 0 ? {} : JSON.parse(body.toString());
  } catch {
    throw new UdfError('bad_input', `the body of flight_udf.${name} is not JSON`);
  }
  const parsed = v.safeParse(schema, json, { abortEarly: true });
  if (parsed.success) return parsed.output;
  const [issue] = parsed.issues;
  const fault =
    issue.expected === 'never' ? `this server knows no ${v.getDotPath(issue)}` : describeIssue(issue);
  throw new UdfError('bad_input', `the body of flight_udf.${name} is wrong: ${fault}`);
}

/** The checked body of an action. */
export function parseBody<Name extends ActionName>(name: Name, body: Buffer): CheckedRequest<Name> {
  return parseJson(name, BODY_SCHEMAS[name], body);
}

/** The checked `app_metadata` of an upload's first message. */
export function parseUploadStart(metadata: Buffer): UploadStart {
  return parseJson('upload', v.strictObject({ manifestBytes: count }), metadata);
}
