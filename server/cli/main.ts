import { Command } from 'commander';
import { addCallCommand } from './call.js';
import { addDescribeCommand } from './describe.js';
import { addHealthCommand } from './health.js';
import { addHistoryCommand } from './history.js';
import { addInitCommand } from './init.js';
import { addListCommand } from './list.js';
import { addExamples, bindEnvironment } from './options.js';
import { printError, terminalSafeLines } from './output.js';
import { ownVersion } from './own-package.js';
import { addRegisterCommand } from './register.js';
import { addRollbackCommand } from './rollback.js';
import { addServeCommand } from './serve.js';
import { addStatusCommand } from './status.js';
import { addSyncCommand } from './sync.js';
import { addTokenCommand } from './token.js';
import { addUnregisterCommand } from './unregister.js';
import { addVersionsCommand } from './versions.js';

const program = new Command('flight-udf')
  .description('SQL functions written in TypeScript, served over Arrow Flight')
  .version(ownVersion)
  .enablePositionalOptions()
  .configureOutput({ outputError: (text, write) => write(terminalSafeLines(text)) });

for (const addCommand of [
  addInitCommand,
  addServeCommand,
  addRegisterCommand,
  addListCommand,
  addDescribeCommand,
  addCallCommand,
  addVersionsCommand,
  addRollbackCommand,
  addUnregisterCommand,
  addHistoryCommand,
  addTokenCommand,
  addSyncCommand,
  addStatusCommand,
  addHealthCommand,
]) {
  addCommand(program);
}
addExamples(
  program,
  'flight-udf init my-functions',
  'flight-udf serve',
  'flight-udf register functions.ts',
  'flight-udf call shout hello',
);
bindEnvironment(program);

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  printError(error);
  // Whatever the failed command left open must not keep the process alive.
  process.stderr.write('', () => process.exit(1));
}
