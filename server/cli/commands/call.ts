import type { Command } from 'commander';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print, printJsonText } from '../output.js';

interface CallCommandOptions extends ConnectionOptions {
  readonly json?: boolean;
  readonly jsonArgs?: boolean;
}

async function printCallResult(name: string, args: string[], options: CallCommandOptions): Promise<void> {
  // apache-arrow takes longer to load than most commands take to run.
  const { callOnce, formatJson, formatText } = await import('../call/index.js');
  const { type, value } = await withClient(options, (client) => callOnce(client, name, args, options));
  if (options.json) printJsonText(formatJson(type, value));
  else print(formatText(type, value));
}

/** Adds `flight-udf call`, which calls a function on one row. */
export default function addCallCommand(program: Command): void {
  const command = program
    .command('call')
    .summary('call a function on one row')
    .description(
      'Call a function on one row. Each argument is read as its declared type: text as it is, NULL, ' +
        'dates and times in ISO 8601, binary as 0x and hex digits, and lists, structs and maps as JSON.',
    )
    .argument('<name>', 'the function')
    .argument('[arg...]', "its arguments; put -- before any that starts with '-' and is no number")
    .option('--json', 'print the result as JSON')
    .option('--json-args', 'read every argument as JSON, so that "NULL" can be text')
    .action(printCallResult);
  addConnectionOptions(command);
  addExamples(
    command,
    'flight-udf call shout hello',
    'flight-udf call geo_miles 40.64 -73.78 33.94 -118.41',
    `flight-udf call total '[1, 2, null]' --json`,
  );
}
