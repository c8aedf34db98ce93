// TEMPORARY
export { fieldTypeName } from './names.js';
