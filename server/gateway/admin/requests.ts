// Checks the JSON bodies of the admin actions.
import * as v from 'valibot';
import {
  DIALECTS,
  UdfError,
  type ActionName,
  type AdminRequest,
  type Snapshot,
} from '../../protocol/index.js';
import { describeIssue, envSchema, snapshotSchema, versionSchema } from '../../registry/index.js';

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
    sha256: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
    dryRun: flag,
    ...signed,
  }),
  revoke_token: v.strictObject({ name, ...signed }),
  list_tokens: v.strictObject({}),
  export: v.strictObject({}),
  download: v.strictObject({ version: versionSchema }),
  import: v.strictObject({ snapshot, prune: flag, ...signed }),
} satisfies { [Name in ActionName]: v.GenericSchema<unknown, AdminRequest<Name>> };

/** A body that has passed its check, with the defaults filled in. */
export type CheckedRequest<Name extends ActionName> = v.InferOutput<(typeof BODY_SCHEMAS)[Name]>;

/** Fails with `bad_input`, naming the place but never the value, which may be a secret. */
export function parseBody<Name extends ActionName>(name: Name, body: Buffer): CheckedRequest<Name> {
  let json: unknown;
  try {
    json = body.length === 0 ? {} : JSON.parse(body.toString());
  } catch {
    throw new UdfError('bad_input', `the body of flight_udf.${name} is not JSON`);
  }
  const parsed = v.safeParse(BODY_SCHEMAS[name], json, { abortEarly: true });
  if (parsed.success) return parsed.output;
  const [issue] = parsed.issues;
  const fault =
    issue.expected === 'never' ? `this server knows no ${v.getDotPath(issue)}` : describeIssue(issue);
  throw new UdfError('bad_input', `the body of flight_udf.${name} is wrong: ${fault}`);
}
