import type { Command } from 'commander';
import { ask, issueTokenOnAll, revokeTokenOnAll } from '../../remote/index.js';
import { addConnectionOptions, withClient, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print, printJson, printTable } from '../output.js';
import { formatRecordedTime } from '../report.js';

interface TokenOptions extends ConnectionOptions {
  readonly json?: boolean;
}

async function printNewToken(name: string, options: TokenOptions & { prefix: string }): Promise<void> {
  const { prefix } = options;
  const token = await withClients(options, (clients) => issueTokenOnAll(clients, name, prefix));
  if (options.json) return printJson({ name, prefix, token });
  print(token);
  process.stderr.write(`This token may change the names that start with ${prefix}. It is not shown again.\n`);
}

async function revokeNamedToken(name: string, options: TokenOptions): Promise<void> {
  if (!(await withClients(options, (clients) => revokeTokenOnAll(clients, name)))) {
    throw new Error(`no token is named '${name}'; \`flight-udf token list\` shows the issued ones`);
  }
  if (options.json) printJson({ name, revoked: true });
  else print(`revoked ${name}`);
}

async function printTokens(options: TokenOptions): Promise<void> {
  const { tokens } = await withClient(options, (client) => ask(client, 'list_tokens', {}));
  if (options.json) return printJson(tokens);
  printTable(
    ['NAME', 'PREFIX', 'ISSUED'],
    tokens.map(({ name, prefix, issuedAt }) => [name, prefix, formatRecordedTime(issuedAt)]),
  );
}

/** Adds `flight-udf token`, which issues, lists and revokes teams' tokens. */
export default function addTokenCommand(program: Command): void {
  const token = program.command('token').description("issue, list and revoke teams' tokens");
  const commands = [
    {
      command: token
        .command('issue')
        .description('print a new token that may change only the names under one prefix')
        .argument('<name>', 'what the history calls the token')
        .requiredOption('--prefix <prefix>', 'the start of every name that it may change')
        .action(printNewToken),
      example: 'flight-udf token issue geo-team --prefix geo_',
    },
    {
      command: token.command('list').description('list the issued tokens').action(printTokens),
      example: 'flight-udf token list',
    },
    {
      command: token
        .command('revoke')
        .description('revoke a token; the functions that it registered stay')
        .argument('<name>', "the token's name")
        .action(revokeNamedToken),
      example: 'flight-udf token revoke geo-team',
    },
  ];
  for (const { command, example } of commands) {
    addConnectionOptions(command.option('--json', 'print JSON'), { several: command.name() !== 'list' });
    addExamples(command, example);
  }
  addExamples(token, ...commands.map(({ example }) => example));
}
