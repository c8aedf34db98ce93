// The actions that change which functions a server has.
import pLimit from 'p-limit';
import { UdfError, unknownFunction } from '../../protocol/index.js';
import type { Activation, ChangeReport, Env, Outcome, Release, StoredModule } from '../../protocol/index.js';
import { activate, releaseKey, requireRightTo, rollBack, stage, unregister } from '../../registry/index.js';
import type { Author, Draft, Registry } from '../../registry/index.js';
import type { GatewayParts } from '../state.js';
import { authorize, defineAction, toJson, type NamedAction } from './define.js';
import type { CheckedRequest } from './requests.js';

/** Each trial is a process, so a burst of registrations takes turns. */
const MAX_TRIALS = 4;
const inTurn = pLimit(MAX_TRIALS);

/** Loads a stored bundle in a trial worker, to learn its functions and that it starts. */
export async function tryRelease(
  { registry, pool }: Pick<GatewayParts, 'registry' | 'pool'>,
  { version, source }: StoredModule,
  env: Env,
): Promise<Release> {
  const deployment = registry.deploymentOf(version, env);
  await registry.requireBundle(version);
  let releaseFolder: (() => void) | undefined;
  try {
    // Ahead of the worker, so that unpacking many files does not count against --load-timeout.
    releaseFolder = await deployment.folder?.use(() => undefined);
    const functions = await inTurn(() => pool.inspect(deployment));
    if (functions.length === 0) throw new UdfError('bad_module', 'it exports no functions');
    return { version, settingsId: deployment.settingsId, env, source, functions };
  } catch (error) {
    if (!(error instanceof UdfError)) throw error;
    throw new UdfError(error.kind, `${source}: ${error.message}`, error.details);
  } finally {
    releaseFolder?.();
  }
}

/** Adds what the author may not expect to the outcomes of a change to `draft`. */
export function reportOn(draft: Draft, functions: readonly Outcome[]): ChangeReport {
  const left = new Set(functions.flatMap((one) => (one.status === 'replaced' ? one.previousVersion : [])));
  const leftBehind = [...draft.functions.values()].flatMap(({ name, active }) =>
    active && left.has(active.version) && name.startsWith(draft.author.prefix)
      ? { name, version: active.version }
      : [],
  );
  const hasSettings = (activation: Activation | undefined): boolean =>
    !!activation && Object.keys(draft.releases.get(releaseKey(activation))?.env ?? {}).length > 0;
  const before = new Map(draft.base.functions.map(({ name, active }) => [name, active]));
  const settingsDropped = functions
    .filter(({ name, version }) => version && hasSettings(before.get(name)))
    .flatMap(({ name }) => (hasSettings(draft.functions.get(name)?.active) ? [] : name));
  return { functions, leftBehind, settingsDropped };
}

function settingsOf(registry: Registry, name: string, author: Author): Env {
  requireRightTo(name, author);
  const current = registry.listWithDamaged().find(({ info }) => info.name === name);
  if (!current) throw unknownFunction(name);
  return current.deployment.env;
}

/** A release that is staged or active has had its trial. */
async function prepare(gateway: GatewayParts, module: StoredModule, env: Env): Promise<Release> {
  const { registry } = gateway;
  const id = registry.deploymentOf(module.version, env);
  const known = registry.isDamaged(id.version) ? undefined : registry.findRelease(id);
  const isActive = registry.list().some(({ deployment }) => releaseKey(deployment) === releaseKey(id));
  if (known && (known.stagedAt !== undefined || isActive)) return { ...known, source: module.source };
  return tryRelease(gateway, module, env);
}

async function deploy(
  gateway: GatewayParts,
  action: 'stage' | 'register',
  body: CheckedRequest<'register'>,
  author: () => Author,
): Promise<ChangeReport> {
  const { registry } = gateway;
  try {
    const kept = body.keepEnvOf === undefined ? {} : settingsOf(registry, body.keepEnvOf, author());
    const releases: Release[] = [];
    for (const module of new Map(body.modules.map((module) => [module.version, module])).values()) {
      releases.push(await prepare(gateway, module, { ...kept, ...body.env }));
    }
    const goLive = (draft: Draft): ChangeReport => reportOn(draft, activate(draft, releases, body));
    if (action === 'register') return await registry.change(action, author(), goLive);
    return await registry.change(action, author(), (draft) => {
      const report = registry.preview('register', draft.author, goLive);
      stage(draft, releases);
      return report;
    });
  } finally {
    await registry.forgetUploads(body.modules.map(({ version }) => version));
  }
}

/** `upload`, `stage`, `register`, `rollback` and `unregister`. */
export function deployActions(gateway: GatewayParts): NamedAction[] {
  const { registry } = gateway;
  const apply = (action: string, author: Author, dryRun: boolean, edit: (draft: Draft) => Outcome[]) => {
    const editAndReport = (draft: Draft): ChangeReport => reportOn(draft, edit(draft));
    return dryRun
      ? registry.preview(action, author, editAndReport)
      : registry.change(action, author, editAndReport);
  };
  return [
    [
      'flight_udf.upload',
      {
        description: 'Stores a bundle of one file for a later stage, register or import',
        async run(request) {
          authorize(gateway, 'flight_udf.upload', 'deployer', request);
          return toJson(await registry.upload(request.body));
        },
      },
    ],
    defineAction(gateway, 'stage', {
      needs: 'deployer',
      description: 'Tries uploaded bundles, and makes them callable by version only',
      run: (body, author) => deploy(gateway, 'stage', body, author),
    }),
    defineAction(gateway, 'register', {
      needs: 'deployer',
      description: 'Tries uploaded bundles, and makes all their functions active',
      run: (body, author) => deploy(gateway, 'register', body, author),
    }),
    defineAction(gateway, 'rollback', {
      needs: 'deployer',
      description: 'Returns functions to the versions that were active before',
      run: ({ functions, dryRun }, author) =>
        apply('rollback', author(), dryRun, (draft) =>
          rollBack(draft, functions, (version) => registry.isDamaged(version)),
        ),
    }),
    defineAction(gateway, 'unregister', {
      needs: 'deployer',
      description: 'Removes functions',
      run: ({ names, ifExists, dryRun }, author) =>
        apply('unregister', author(), dryRun, (draft) => unregister(draft, names, { ifExists })),
    }),
  ];
}
