// The data folder: bundles by content hash, which version of each function is active, settings, team tokens and
// history. `Registry` owns the folder. A change edits a `Draft`, which becomes durable and live whole or not at all.
export type { ResolvedFunction } from './catalog.js';
export { activate, rollBack, stage, unregister } from './changes.js';
export { requireRightTo, type Author, type Draft } from './draft.js';
export { storageError, writeDurably } from './durable-file.js';
export { Registry } from './registry.js';
export { checkSettings } from './settings.js';
export { applySnapshot, withLocalSettingsIds } from './snapshot.js';
export {
  activationsOf,
  describeIssue,
  envSchema,
  findInconsistency,
  releaseKey,
  snapshotSchema,
  versionSchema,
} from './state.js';
