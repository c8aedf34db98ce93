// Arrow's types apart from any data: what they are, what they are called, and which are valid.
export {
  EXTENSION_NAME,
  JSON_METADATA,
  NS_PER_MS,
  childFields,
  isBinary,
  isJsonField,
  isList,
  isText,
  known,
  mapFields,
  sameType,
} from './data-type.js';
export { fieldTypeName, quoteName, sqlIdentifier, sqlInteger, sqlName, typeName } from './names.js';
export { MAX_DECIMAL_DIGITS, MAX_FIELDS, MAX_NESTING, typeFault } from './validate.js';
