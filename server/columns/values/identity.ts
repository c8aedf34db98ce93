/** Gives values as they would be read back once written: `1` as `1n`, `'1.5'` as `'1.50'`. Checks them too. */
export type Normalize = (values: readonly unknown[]) => unknown[];

/** Text that is the same for two values read from one column only if they are equal. */
export function identityOf(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
  if (value instanceof Date) return String(value.getTime());
  if (value instanceof Uint8Array) return `<${value.join()}>`;
  const parts: unknown[] = value instanceof Map ? [...value] : Object.values(value);
  return `[${parts.map(identityOf).join()}]`;
}
