import { ServiceError } from '../../pool/service-error.js';
import type { Env, Release } from '../../registry/state.js';
import type { AdminContext } from './define.js';

export interface StoredModule {
  readonly version: string;
  /** The file that the bundle was built from. */
  readonly source: string;
}

/** Each trial is a process, so a burst of registrations takes turns. */
const MAX_TRIALS = 4;
const waiting: (() => void)[] = [];
let running = 0;

async function inTurn<T>(trial: () => Promise<T>): Promise<T> {
  if (running < MAX_TRIALS) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await trial();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

/** Loads a stored bundle in a trial worker, to learn its functions and that it starts. */
export async function tryRelease(
  { registry, pool }: Pick<AdminContext, 'registry' | 'pool'>,
  { version, source }: StoredModule,
  env: Env,
): Promise<Release> {
  const deployment = registry.deploymentOf(version, env);
  await registry.readBundle(version);
  try {
    const functions = await inTurn(() => pool.inspect(deployment));
    if (functions.length === 0) throw new ServiceError('bad_module', 'it exports no functions');
    return { version, settingsId: deployment.settingsId, env, source, functions } as Release; // TEMPORARY cast
  } catch (error) {
    if (!(error instanceof ServiceError)) throw error;
    throw new ServiceError(error.kind, `${source}: ${error.message}`, error.details);
  }
}
