// TEMPORARY
export type { Pool as TrialPool } from '../../pool/index.js';
