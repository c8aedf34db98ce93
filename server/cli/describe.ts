import { Option, type Command } from 'commander';
import { ask } from '../flight/admin/admin-client.js';
import type { ListedFunction } from '../flight/admin/messages.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from './connection.js';
import { createFunctionStatement, type Engine } from './create-function.js';
import { publicFacts } from './list.js';
import { addExamples } from './options.js';
import { formatTable, print, printJson } from './output.js';

interface DescribeOptions extends ConnectionOptions {
  readonly for?: Engine;
  readonly link?: string;
  readonly json?: boolean;
}

function printFacts({
  name,
  sqlSignature,
  signature,
  volatility,
  version,
  timeoutMs,
  description,
}: ListedFunction): void {
  const lines = description?.split(/\r?\n/) ?? [];
  print(
    formatTable([
      ['name', name],
      ['signature', sqlSignature],
      ['arrow types', signature],
      ['volatility', volatility],
      ['version', version],
      ...(timeoutMs === undefined ? [] : [['time-out', `${timeoutMs} ms`]]),
      ...lines.map((line, index) => [index === 0 ? 'description' : '', line]),
    ]),
  );
}

function describe(name: string, options: DescribeOptions): Promise<void> {
  return withClient(options, async (client) => {
    const described = await ask(client, 'describe', { name, dialect: options.for });
    if (options.for === undefined)
      return options.json ? printJson(publicFacts(described)) : printFacts(described);
    if (options.link === undefined && client.address.startsWith('unix:')) {
      throw new Error(
        `${options.for} cannot call a Unix socket: give the address that it can reach with --link`,
      );
    }
    const statement = createFunctionStatement(
      options.for,
      described,
      options.link ?? `${client.usesTls ? 'https' : 'http'}://${client.address}`,
    );
    return options.json ? printJson({ name, engine: options.for, statement }) : print(statement);
  });
}

export function addDescribeCommand(program: Command): void {
  const command = program
    .command('describe')
    .description("show a function's SQL signature, volatility, description and version")
    .argument('<name>', 'the function')
    .addOption(
      new Option('--for <engine>', "print that engine's CREATE FUNCTION statement").choices([
        'risingwave',
        'databend',
      ]),
    )
    .option(
      '--link <url>',
      'with --for: where the engine reaches this server (default: the address of --server)',
    )
    .option('--json', 'print JSON')
    .action(describe);
  addConnectionOptions(command);
  addExamples(
    command,
    'flight-udf describe geo_miles',
    'flight-udf describe geo_miles --for risingwave --link http://udf:8815',
  );
}
