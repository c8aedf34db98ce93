// The changes that a command makes on one server or several. Where it can, each first checks with every server,
// and changes none unless all agree. If one still fails, the error says where each server stands.
import { UdfError, generateToken, hashToken, unknownFunction } from '../protocol/index.js';
import type { AdminAnswers, Bundle, ChangeReport, Env, Snapshot } from '../protocol/index.js';
import { ask } from './admin.js';
import { gotNoAnswer, type FlightClient } from './client.js';
import {
  NOTHING_CHANGED,
  SERVERS_DIFFER,
  newChangeOrigin,
  requireAll,
  tryOnEach,
  type ServerAnswer,
} from './deploy-replicas.js';
import { copierFrom, uploadBundle, type UploadReport } from './transfer.js';

/** Bundles to make live together, with their settings. */
export interface Registration {
  readonly bundles: readonly Bundle[];
  readonly env: Env;
  /** A function whose present settings `env` adds to. */
  readonly keepEnvOf?: string;
  readonly allowSignatureChange?: boolean;
  /** Hears of each bundle that a server has stored. */
  readonly onUploaded?: (upload: UploadReport & { client: FlightClient; source: string }) => void;
}

/** Puts the module's path before an error that its bundle caused. */
function blameModule(error: unknown, source: string): unknown {
  if (!(error instanceof UdfError)) return error;
  const { kind, message, details } = error;
  if (!gotNoAnswer(error)) {
    const isAboutBundle = ['bad_module', 'limit', 'storage'].includes(kind);
    return isAboutBundle ? new UdfError(kind, `${source}: ${message}`, details) : error;
  }
  if (!/larger than max/.test(message)) return error;
  const tooLarge = `${source}: the bundle is too large for the server's --max-message-size (${message})`;
  return new UdfError(kind, tooLarge, details);
}

/** Marks the functions whose bundles these uploads repaired. */
function withRepairs<Report extends ChangeReport>(
  report: Report,
  uploads: readonly UploadReport[] = [],
): Report {
  const repaired = new Set(uploads.flatMap((one) => (one.repaired ? one.version : [])));
  const functions = report.functions.map((one) =>
    repaired.has(one.version ?? '') ? { ...one, repaired: true } : one,
  );
  return { ...report, functions };
}

/**
 * Uploads the bundles and makes their functions active. Several servers all stage them first, so that a query
 * planned on the new version finds it on each.
 */
export async function registerOnAll(
  clients: readonly FlightClient[],
  { bundles, onUploaded, ...options }: Registration,
): Promise<ServerAnswer<ChangeReport>[]> {
  const modules = bundles.map(({ version, source }) => ({ version, source }));
  const request = { modules, ...options, ...newChangeOrigin() };
  const uploads = new Map(clients.map((client): [FlightClient, UploadReport[]] => [client, []]));
  const send = async (client: FlightClient, action: 'stage' | 'register'): Promise<ChangeReport> =>
    withRepairs(await ask(client, action, request), uploads.get(client));
  const first = await tryOnEach(clients, async (client) => {
    for (const bundle of bundles) {
      const upload = await uploadBundle(client, bundle).catch((error: unknown) => {
        throw blameModule(error, bundle.source);
      });
      uploads.get(client)?.push(upload);
      onUploaded?.({ ...upload, client, source: bundle.source });
    }
    return send(client, clients.length > 1 ? 'stage' : 'register');
  });
  const names = [
    ...new Set(first.flatMap((one) => (one.ok ? one.value.functions.map(({ name }) => name) : []))),
  ];
  const answers = await requireAll(first, { summary: NOTHING_CHANGED, done: 'staged', names });
  if (clients.length === 1) return answers;
  const second = await tryOnEach(clients, (client) => send(client, 'register'));
  return requireAll(second, { summary: SERVERS_DIFFER, done: 'registered', names });
}

/** Removes functions. Without `ifExists`, a name that no server has is an error. */
export async function unregisterOnAll(
  clients: readonly FlightClient[],
  names: string[],
  ifExists = false,
): Promise<ServerAnswer<ChangeReport>[]> {
  // Among replicas, one may have lost the function to an earlier, partial run.
  const request = { names, ifExists: ifExists || clients.length > 1, ...newChangeOrigin() };
  const send = (dryRun: boolean) =>
    tryOnEach(clients, (client) => ask(client, 'unregister', { ...request, dryRun }));
  if (clients.length > 1) {
    const previews = await requireAll(await send(true), { summary: NOTHING_CHANGED, done: 'ready', names });
    const outcomes = previews.flatMap(({ value }) => value.functions);
    const found = new Set(outcomes.flatMap(({ name, status }) => (status === 'removed' ? name : [])));
    const missing = names.find((name) => !found.has(name));
    if (missing !== undefined && !ifExists) throw unknownFunction(missing);
  }
  return requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'unregistered', names });
}

/** Copies a snapshot of `source` and its bundles to each target. `prune` removes what the snapshot lacks. */
export async function copyToAll(
  targets: readonly FlightClient[],
  { source, snapshot, prune }: { source: FlightClient; snapshot: Snapshot; prune?: boolean },
): Promise<ServerAnswer<AdminAnswers['import']>[]> {
  const request = { snapshot, prune, ...newChangeOrigin() };
  const copy = await copierFrom(source);
  const modules = new Map(snapshot.releases.map((release) => [release.version, release.source]));
  const attempts = await tryOnEach(targets, async (target) => {
    const uploads: UploadReport[] = [];
    for (const [version, module] of modules) {
      const upload = await copy(version, target).catch((error: unknown) => {
        throw blameModule(error, `${module} (version ${version})`);
      });
      uploads.push(upload);
    }
    return withRepairs(await ask(target, 'import', request), uploads);
  });
  return requireAll(attempts, { summary: SERVERS_DIFFER, done: 'level' });
}

/** Returns a new team token. It is made here, so that replicas share it and no server sees more than its hash. */
export async function issueTokenOnAll(
  clients: readonly FlightClient[],
  name: string,
  prefix: string,
): Promise<string> {
  const token = generateToken();
  const request = { name, prefix, sha256: hashToken(token).toString('hex'), ...newChangeOrigin() };
  const send = (dryRun: boolean) =>
    tryOnEach(clients, (client) => ask(client, 'issue_token', { ...request, dryRun }));
  await requireAll(await send(true), {
    summary: 'not every server is ready, so no token was issued',
    done: 'ready',
  });
  const remedy = `Mend the cause, revoke '${name}' on all, and issue it again`;
  await requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'issued', remedy });
  return token;
}

/**
 * Revokes a team token, and tells whether any server had it. Nothing is checked first: a server that is down must
 * not keep a leaked token alive on the others.
 */
export async function revokeTokenOnAll(clients: readonly FlightClient[], name: string): Promise<boolean> {
  const request = { name, ...newChangeOrigin() };
  const attempts = await tryOnEach(clients, (client) => ask(client, 'revoke_token', request));
  const answers = await requireAll(attempts, { summary: SERVERS_DIFFER, done: 'revoked' });
  return answers.some(({ value }) => value.revoked);
}
