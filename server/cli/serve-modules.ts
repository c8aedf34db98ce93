import type { Logger } from 'pino';
import type { TrialPool } from '../flight/admin/define.js';
import { tryRelease, type StoredModule } from '../flight/admin/trial.js';
import { activate } from '../registry/changes.js';
import type { Registry } from '../registry/registry.js';
import type { Release } from '../registry/state.js';
import { nameWarnings } from './sql-names.js';

interface StartupContext {
  readonly registry: Registry;
  readonly pool: TrialPool;
  readonly log: Logger;
}

/** The module keeps the settings that `register` gave to this code, this file or its functions. */
async function tryWithItsSettings(context: StartupContext, module: StoredModule): Promise<Release> {
  const { registry } = context;
  const active = registry.listWithDamaged();
  const same =
    active.find(({ deployment }) => deployment.version === module.version) ??
    active.find(({ deployment }) => registry.findRelease(deployment)?.source === module.source);
  const release = await tryRelease(context, module, same?.deployment.env ?? {});
  if (same) return release;
  const names = new Set(release.functions.map(({ name }) => name));
  const replaced = active.find(
    ({ info, deployment }) => names.has(info.name) && Object.keys(deployment.env).length > 0,
  );
  return replaced ? tryRelease(context, module, replaced.deployment.env) : release;
}

/** Registers the modules named on `serve`'s command line, all or none. */
export async function registerStartupModules(paths: string[], context: StartupContext): Promise<void> {
  if (paths.length === 0) return;
  const { registry, log } = context;
  const { bundleModules, stopBundler } = await import('./bundle/bundle.js');
  const bundles = await bundleModules(paths).finally(stopBundler);
  try {
    const releases: Release[] = [];
    for (const { code, version, source, warnings } of bundles) {
      for (const warning of warnings) log.warn(warning);
      await registry.upload(code);
      releases.push(await tryWithItsSettings(context, { version, source }));
    }
    const outcomes = await registry.change('register', { by: 'serve', prefix: '' }, (draft) =>
      activate(draft, releases, { allowSignatureChange: true }),
    );
    for (const warning of outcomes.flatMap(({ name }) => nameWarnings(name))) log.warn(warning);
  } finally {
    await registry.forgetUploads(bundles.map(({ version }) => version));
  }
}
