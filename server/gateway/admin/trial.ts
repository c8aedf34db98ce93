// A bundle is registered only once a worker has loaded it.
import pLimit from 'p-limit';
import { UdfError, type Env, type Release, type StoredModule } from '../../protocol/index.js';
import type { GatewayParts } from '../state.js';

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
  await registry.readBundle(version);
  try {
    const functions = await inTurn(() => pool.inspect(deployment));
    if (functions.length === 0) throw new UdfError('bad_module', 'it exports no functions');
    return { version, settingsId: deployment.settingsId, env, source, functions };
  } catch (error) {
    if (!(error instanceof UdfError)) throw error;
    throw new UdfError(error.kind, `${source}: ${error.message}`, error.details);
  }
}
