// All that commands print. Names, descriptions and errors come from other people, so none of them reaches a
// terminal as control codes.

// eslint-disable-next-line no-control-regex
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
const SHORT_ESCAPES: Record<string, string | undefined> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

const unicodeEscape = (character: string): string =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Text for one line, with control characters spelled out. */
export function terminalSafe(text: string): string {
  return text.replace(UNSAFE, (character) => SHORT_ESCAPES[character] ?? unicodeEscape(character));
}

/** As `terminalSafe`, but lines stay lines. */
export function terminalSafeLines(text: string): string {
  return text.split(/\r?\n/).map(terminalSafe).join('\n');
}

/** Prints a result, and a line break, on standard output. */
export function print(text: string): void {
  process.stdout.write(`${terminalSafeLines(text)}\n`);
}

/** Prints "warning: TEXT" on standard error. */
export function printWarning(text: string): void {
  process.stderr.write(`warning: ${terminalSafeLines(text)}\n`);
}

/** Prints "error: MESSAGE" on standard error. */
export function printError(error: unknown): void {
  process.stderr.write(
    `error: ${terminalSafeLines(error instanceof Error ? error.message : String(error))}\n`,
  );
}

/** Takes JSON text, whose control characters can only be line breaks or inside strings. */
export function printJsonText(json: string): void {
  process.stdout.write(
    `${json.replace(UNSAFE, (character) => (character === '\n' ? '\n' : unicodeEscape(character)))}\n`,
  );
}

/** Prints a value as indented JSON. */
export function printJson(value: unknown): void {
  printJsonText(JSON.stringify(value, undefined, 2));
}

/** Lines of aligned columns. */
export function formatTable(rows: readonly (readonly (string | number | undefined)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => terminalSafe(String(cell ?? ''))));
  const widths: number[] = [];
  for (const row of cells)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Prints aligned columns under a header. */
export function printTable(
  header: readonly string[],
  rows: readonly (readonly (string | number | undefined)[])[],
): void {
  print(formatTable([header, ...rows]));
}
