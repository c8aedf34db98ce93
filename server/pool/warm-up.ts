/**
 * V8 flags for the gateway and the workers. Node 20 has no middle-tier compiler, and by default needs several
 * thousand batches to optimise the code that runs once a batch. Later versions have no such flag.
 */
export const WARM_UP_FLAGS: readonly string[] = process.versions.v8.startsWith('11.')
  ? ['--interrupt-budget=10000']
  : [];
