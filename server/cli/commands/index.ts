// The commands, one file each. A file's default export adds its command to the program.
// Every run loads all of these files, so a command imports anything slow to load inside its action.
import { createRequire } from 'node:module';
import type { Command } from 'commander';
import { EnvironmentCommand, addExamples } from '../options.js';
import { terminalSafeLines } from '../output.js';

/** In the order of `flight-udf --help`. */
const COMMANDS: Promise<{ default: (program: Command) => void }>[] = [
  import('./init.js'),
  import('./serve.js'),
  import('./register.js'),
  import('./list.js'),
  import('./describe.js'),
  import('./call.js'),
  import('./versions.js'),
  import('./rollback.js'),
  import('./unregister.js'),
  import('./history.js'),
  import('./token.js'),
  import('./sync.js'),
  import('./cache.js'),
  import('./status.js'),
  import('./health.js'),
];

/** The program with all its commands, ready to parse a command line. */
export async function createProgram(): Promise<Command> {
  const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };
  const program = new EnvironmentCommand('flight-udf')
    .description('SQL functions written in TypeScript, served over Arrow Flight')
    .version(version)
    .enablePositionalOptions()
    .configureOutput({ outputError: (text, write) => write(terminalSafeLines(text)) });
  for (const { default: addCommand } of await Promise.all(COMMANDS)) addCommand(program);
  addExamples(
    program,
    'flight-udf init my-functions',
    'flight-udf serve',
    'flight-udf register functions.ts',
    'flight-udf call shout hello',
  );
  return program;
}
