import { Option, type Command } from 'commander';
import type { Dialect, ListedFunction } from '../../protocol/index.js';
import { ask } from '../../remote/index.js';
import { addConnectionOptions, withClient, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { formatTable, print, printJson } from '../output.js';
import { functionAsJson } from '../report.js';
import { needsQuotes } from '../sql-names.js';

type EngineName = Exclude<Dialect, 'arrow'>;

interface DescribeOptions extends ConnectionOptions {
  readonly for?: EngineName;
  readonly link?: string;
  readonly json?: boolean;
}

const sqlString = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** `sqlSignature` is in the engine's own type names, as `(TYPE, ...) RETURNS TYPE`. */
function createFunctionStatement(
  engine: EngineName,
  { name, sqlSignature }: ListedFunction,
  link: string,
): string {
  const url = sqlString(link.includes('://') ? link : `http://${link}`);
  const handler = sqlString(`${name}@${engine}`);
  const head = `CREATE FUNCTION ${needsQuotes(name) ? `"${name}"` : name}${sqlSignature}`;
  // Databend requires a language, and documents only this one for external functions.
  return engine === 'risingwave'
    ? `${head} AS ${handler} USING LINK ${url};`
    : `${head} LANGUAGE python HANDLER = ${handler} ADDRESS = ${url};`;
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

function printDescription(name: string, options: DescribeOptions): Promise<void> {
  return withClient(options, async (client) => {
    const described = await ask(client, 'describe', { name, dialect: options.for });
    if (options.for === undefined)
      return options.json ? printJson(functionAsJson(described)) : printFacts(described);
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

/** Adds `flight-udf describe`, which shows one function, or an engine's CREATE FUNCTION statement for it. */
export default function addDescribeCommand(program: Command): void {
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
    .action(printDescription);
  addConnectionOptions(command);
  addExamples(
    command,
    'flight-udf describe geo_miles',
    'flight-udf describe geo_miles --for risingwave --link http://udf:8815',
  );
}
