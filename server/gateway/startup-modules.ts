// Registering the modules that `flight-udf serve` names on its command line.
import { readWanted, type Bundle, type Outcome, type Release, type StoredModule } from '../protocol/index.js';
import { activate } from '../registry/index.js';
import { tryRelease } from './admin/deploy-actions.js';
import type { GatewayState } from './state.js';

const AUTHOR = { by: 'serve', prefix: '' };

/** The module keeps the settings that `register` gave to this code, this file or its functions. */
async function tryWithItsSettings(state: GatewayState, module: StoredModule): Promise<Release> {
  const { registry } = state;
  const active = registry.listWithDamaged();
  const same =
    active.find(({ deployment }) => deployment.version === module.version) ??
    active.find(({ deployment }) => registry.findRelease(deployment)?.source === module.source);
  const release = await tryRelease(state, module, same?.deployment.env ?? {});
  if (same) return release;
  const names = new Set(release.functions.map(({ name }) => name));
  const replaced = active.find(
    ({ info, deployment }) => names.has(info.name) && Object.keys(deployment.env).length > 0,
  );
  return replaced ? tryRelease(state, module, replaced.deployment.env) : release;
}

/** Makes the functions of all the bundles active, or of none. Their signatures may change. */
export async function registerStartupBundles(
  state: GatewayState,
  bundles: readonly Bundle[],
): Promise<Outcome[]> {
  const { registry } = state;
  try {
    const releases: Release[] = [];
    for (const bundle of bundles) {
      if ('code' in bundle) await registry.upload(bundle.code);
      else await registry.uploadFolder(bundle.manifest, AUTHOR, (wanted) => readWanted(bundle, wanted));
      releases.push(await tryWithItsSettings(state, bundle));
    }
    return await registry.change('register', AUTHOR, (draft) =>
      activate(draft, releases, { allowSignatureChange: true }),
    );
  } finally {
    await registry.forgetUploads(bundles.map(({ version }) => version));
  }
}
