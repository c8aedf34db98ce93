// TEMPORARY
export { childFields } from './data-type.js';
