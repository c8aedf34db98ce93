// TEMPORARY
export * from '../../gateway/admin/trial.js';
export type { StoredModule } from '../../protocol/index.js';
