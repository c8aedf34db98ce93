import type { Command } from 'commander';
import { addCallCommand } from './call.js';
import { addDescribeCommand } from './describe.js';
import { addHealthCommand } from './health.js';
import { addHistoryCommand } from './history.js';
import { addInitCommand } from './init.js';
import { addListCommand } from './list.js';
import { EnvironmentCommand, addExamples } from './options.js';
import { terminalSafeLines } from './output.js';
import { ownVersion } from './own-package.js';
import { addRegisterCommand } from './register.js';
import { addRollbackCommand } from './rollback.js';
import { addServeCommand } from './serve.js';
import { addStatusCommand } from './status.js';
import { addSyncCommand } from './sync.js';
import { addTokenCommand } from './token.js';
import { addUnregisterCommand } from './unregister.js';
import { addVersionsCommand } from './versions.js';

export function createProgram(): Command {
  const program = new EnvironmentCommand('flight-udf')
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
  return program;
}
