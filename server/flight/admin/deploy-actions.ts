import { activate, rollBack, stage, unregister, type Outcome } from '../../registry/changes.js';
import { requireRightTo, type Author, type Draft } from '../../registry/draft.js';
import { unknownFunction } from '../../registry/registry-error.js';
import type { Registry } from '../../registry/registry.js';
import { releaseKey, type Env, type Release, type Term } from '../../registry/state.js';
import { authorize, defineAction, toJson, type AdminContext, type NamedAction } from './define.js';
import type { ChangeReport, CheckedRequest } from './messages.js';
import { tryRelease, type StoredModule } from './trial.js';

/** Adds what the author may not expect to the outcomes of a change to `draft`. */
export function reportOn(draft: Draft, functions: readonly Outcome[]): ChangeReport {
  const left = new Set(functions.flatMap((one) => (one.status === 'replaced' ? one.previousVersion : [])));
  const leftBehind = [...draft.functions.values()].flatMap(({ name, active }) =>
    active && left.has(active.version) && name.startsWith(draft.author.prefix)
      ? { name, version: active.version }
      : [],
  );
  const hasSettings = (term: Term | undefined): boolean =>
    !!term && Object.keys(draft.releases.get(releaseKey(term))?.env ?? {}).length > 0;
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
async function prepare(context: AdminContext, module: StoredModule, env: Env): Promise<Release> {
  const { registry } = context;
  const id = registry.deploymentOf(module.version, env);
  const known = registry.isDamaged(id.version) ? undefined : registry.findRelease(id);
  const isActive = registry.list().some(({ deployment }) => releaseKey(deployment) === releaseKey(id));
  if (known && (known.stagedAt !== undefined || isActive)) return { ...known, source: module.source };
  return tryRelease(context, module, env);
}

async function deploy(
  context: AdminContext,
  action: 'stage' | 'register',
  body: CheckedRequest<'register'>,
  author: () => Author,
): Promise<ChangeReport> {
  const { registry } = context;
  try {
    const kept = body.keepEnvOf === undefined ? {} : settingsOf(registry, body.keepEnvOf, author());
    const releases: Release[] = [];
    for (const module of new Map(body.modules.map((module) => [module.version, module])).values()) {
      releases.push(await prepare(context, module, { ...kept, ...body.env }));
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

export function deployActions(context: AdminContext): NamedAction[] {
  const { registry } = context;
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
        description: 'Stores a bundle for a later stage, register or import',
        async run(request) {
          authorize(context, 'flight_udf.upload', 'deployer', request);
          return toJson({ version: await registry.upload(request.body) });
        },
      },
    ],
    defineAction(context, 'stage', {
      needs: 'deployer',
      description: 'Tries uploaded bundles, and makes them callable by version only',
      run: (body, author) => deploy(context, 'stage', body, author),
    }),
    defineAction(context, 'register', {
      needs: 'deployer',
      description: 'Tries uploaded bundles, and makes all their functions active',
      run: (body, author) => deploy(context, 'register', body, author),
    }),
    defineAction(context, 'rollback', {
      needs: 'deployer',
      description: 'Returns functions to the versions that were active before',
      run: ({ functions, dryRun }, author) =>
        apply('rollback', author(), dryRun, (draft) =>
          rollBack(draft, functions, (version) => registry.isDamaged(version)),
        ),
    }),
    defineAction(context, 'unregister', {
      needs: 'deployer',
      description: 'Removes functions',
      run: ({ names, ifExists, dryRun }, author) =>
        apply('unregister', author(), dryRun, (draft) => unregister(draft, names, { ifExists })),
    }),
  ];
}
