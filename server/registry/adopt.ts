// TEMPORARY
export { applySnapshot as adopt, withLocalSettingsIds as localize } from './snapshot.js';
