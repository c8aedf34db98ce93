import type { FunctionInfo } from '../pool/types.js';
import { needsQuotes } from './sql-names.js';

export type Engine = 'risingwave' | 'databend';

const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** `sqlSignature` is in the engine's own type names, as `(TYPE, ...) RETURNS TYPE`. */
export function createFunctionStatement(
  engine: Engine,
  { name, sqlSignature }: Pick<FunctionInfo, 'name' | 'sqlSignature'>,
  link: string,
): string {
  const url = literal(link.includes('://') ? link : `http://${link}`);
  const handler = literal(`${name}@${engine}`);
  const head = `CREATE FUNCTION ${needsQuotes(name) ? `"${name}"` : name}${sqlSignature}`;
  // Databend requires a language, and documents only this one for external functions.
  return engine === 'risingwave'
    ? `${head} AS ${handler} USING LINK ${url};`
    : `${head} LANGUAGE python HANDLER = ${handler} ADDRESS = ${url};`;
}
