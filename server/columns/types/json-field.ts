import type { Field } from 'apache-arrow';

export const EXTENSION_NAME = 'ARROW:extension:name';

/** The field metadata that marks a string as JSON text. */
export const JSON_METADATA: ReadonlyMap<string, string> = new Map([[EXTENSION_NAME, 'arrow.json']]);

export function isJsonField(field: Field): boolean {
  return field.metadata.get(EXTENSION_NAME) === 'arrow.json';
}
