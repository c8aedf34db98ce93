import type { Command } from 'commander';
import { ask } from '../flight/admin/admin-client.js';
import { generateToken, hashToken } from '../flight/tokens.js';
import { addConnectionOptions, withClient, withClients, type ConnectionOptions } from './connection.js';
import { addExamples } from './options.js';
import { print, printJson, printTable } from './output.js';
import { SERVERS_DIFFER, onEach, requireAll, signature } from './replicas.js';

interface TokenOptions extends ConnectionOptions {
  readonly json?: boolean;
}

// The token is made here, so that replicas share it and no server sees more than its hash.
async function issue(name: string, options: TokenOptions & { prefix: string }): Promise<void> {
  const { prefix } = options;
  const token = generateToken();
  const request = { name, prefix, sha256: hashToken(token).toString('hex'), ...signature() };
  await withClients(options, async (clients) => {
    const send = (dryRun: boolean) =>
      onEach(clients, (client) => ask(client, 'issue_token', { ...request, dryRun }));
    await requireAll(await send(true), {
      summary: 'not every server is ready, so no token was issued',
      done: 'ready',
    });
    const remedy = `Mend the cause, revoke '${name}' on all, and issue it again`;
    await requireAll(await send(false), { summary: SERVERS_DIFFER, done: 'issued', remedy });
  });
  if (options.json) return printJson({ name, prefix, token });
  print(token);
  process.stderr.write(`This token may change the names that start with ${prefix}. It is not shown again.\n`);
}

// No rehearsal here: a server that is down must not keep a leaked token alive on the others.
async function revoke(name: string, options: TokenOptions): Promise<void> {
  const request = { name, ...signature() };
  const attempts = await withClients(options, (clients) =>
    onEach(clients, (client) => ask(client, 'revoke_token', request)),
  );
  const answers = await requireAll(attempts, { summary: SERVERS_DIFFER, done: 'revoked' });
  if (!answers.some(({ value }) => value.revoked)) {
    throw new Error(`no token is named '${name}'; \`flight-udf token list\` shows the issued ones`);
  }
  if (options.json) printJson({ name, revoked: true });
  else print(`revoked ${name}`);
}

async function list(options: TokenOptions): Promise<void> {
  const { tokens } = await withClient(options, (client) => ask(client, 'list_tokens', {}));
  if (options.json) return printJson(tokens);
  printTable(
    ['NAME', 'PREFIX', 'ISSUED'],
    tokens.map(({ name, prefix, issuedAt }) => [name, prefix, issuedAt.replace(/\.\d+/, '')]),
  );
}

export function addTokenCommand(program: Command): void {
  const token = program.command('token').description("issue, list and revoke teams' tokens");
  const commands = [
    {
      command: token
        .command('issue')
        .description('print a new token that may change only the names under one prefix')
        .argument('<name>', 'what the history calls the token')
        .requiredOption('--prefix <prefix>', 'the start of every name that it may change')
        .action(issue),
      example: 'flight-udf token issue geo-team --prefix geo_',
    },
    {
      command: token.command('list').description('list the issued tokens').action(list),
      example: 'flight-udf token list',
    },
    {
      command: token
        .command('revoke')
        .description('revoke a token; the functions that it registered stay')
        .argument('<name>', "the token's name")
        .action(revoke),
      example: 'flight-udf token revoke geo-team',
    },
  ];
  for (const { command, example } of commands) {
    addConnectionOptions(command.option('--json', 'print JSON'), { several: command.name() !== 'list' });
    addExamples(command, example);
  }
  addExamples(token, ...commands.map(({ example }) => example));
}
