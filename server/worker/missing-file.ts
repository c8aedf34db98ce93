// The remedy for code that opens a file that its bundle lacks.

/** How Node says so, and how the native libraries that open files themselves do. */
const MISSING_FILE =
  /\bENOENT\b|MODULE_NOT_FOUND|Cannot find (module|package)|no such file|file (doesn't|does not) exist|file (is missing|not found)|(unable to|cannot|could not|failed to) open (database |the )?file|No files found that match/i;

/** The message, and the remedy if it is about a missing file. */
export function withIncludeHint(message: string): string {
  if (!MISSING_FILE.test(message)) return message;
  const hint = 'If the file is in your project, ship it: register the module with --include PATH';
  return `${message}${message.includes('\n') ? '\n' : '. '}${hint}`;
}
