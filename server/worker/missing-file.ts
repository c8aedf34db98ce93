// The remedies for code that opens a file that its bundle lacks, or writes to one that it has.

/** How Node says so, and how the native libraries that open files themselves do. */
const MISSING_FILE =
  /\bENOENT\b|MODULE_NOT_FOUND|Cannot find (module|package)|no such file|file (doesn't|does not) exist|file (is missing|not found)|(unable to|cannot|could not|failed to) open (database |the )?file|No files found that match/i;

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [MISSING_FILE, 'If the file is in your project, ship it: register the module with --include PATH'],
  [
    /\bEACCES: permission denied, (open|copyfile)\b/,
    'A file that shipped with the module is read-only, and so is a copy of it until you chmod it. Write in os.tmpdir()',
  ],
];

/** The message, and the remedy if it is about a file that is missing or read-only. */
export function withFileRemedy(message: string): string {
  const remedy = REMEDIES.find(([fault]) => fault.test(message))?.[1];
  return remedy === undefined ? message : `${message}${message.includes('\n') ? '\n' : '. '}${remedy}`;
}
