import { Option, type Command } from 'commander';
import { ADMIN_TOKEN_FILE } from '../../protocol/index.js';
import { DEFAULT_DATA_DIR, DEFAULT_SERVER } from '../connection.js';
import { addExamples, includeOption, parseCount, parseDuration, sizeParser } from '../options.js';
import type { ServeOptions } from '../run-server.js';

function limitOption<Value>(
  flags: string,
  description: string,
  parse: (text: string) => Value,
  byDefault?: string,
): Option {
  const option = new Option(flags, description).argParser(parse).helpGroup('Limits:');
  return byDefault === undefined ? option : option.default(parse(byDefault), byDefault);
}

const anySize = (least: number): ((text: string) => number) => sizeParser(least, 2 ** 40);

function parseCacheSize(text: string): number {
  return /^0+ ?([kmg]i?)?b?$/i.test(text.trim()) ? 0 : anySize(4 << 20)(text);
}

function addLimitOptions(command: Command): void {
  const options = [
    limitOption('--workers <n>', 'workers for each bundle (default: the CPU quota, in cores)', parseCount),
    limitOption('--max-workers <n>', 'workers in all (default: 4 times --workers, at least 16)', parseCount),
    limitOption('--worker-batches <n>', 'async batches that one worker overlaps', parseCount, '32'),
    limitOption('--worker-memory <size>', 'resident memory of one worker', anySize(96 << 20), '512MB'),
    limitOption('--timeout <time>', "for one call of a function's code", parseDuration, '30s'),
    limitOption('--max-timeout <time>', "the cap on a function's own timeoutMs", parseDuration, '10m'),
    limitOption('--load-timeout <time>', 'for loading a bundle and running its setups', parseDuration, '20s'),
    limitOption('--idle-timeout <time>', "until a bundle's last idle worker ends", parseDuration, '10m'),
    limitOption('--drain-timeout <time>', 'for running calls after SIGTERM', parseDuration, '10s'),
    limitOption(
      '--max-message-size <size>',
      'one message, decompressed',
      sizeParser(64 << 10, 1 << 30),
      '64MB',
    ),
    limitOption('--max-queue-size <size>', 'bytes held for one bundle', anySize(64 << 10), '512MB'),
    limitOption('--max-streams <n>', 'open DoExchange streams', parseCount, '4096'),
    limitOption(
      '--cache-size <size>',
      'cached results on disk; 0 turns the cache off',
      parseCacheSize,
      '1GB',
    ),
  ];
  for (const option of options) command.addOption(option);
}

function addSecurityOptions(command: Command): void {
  const options = [
    new Option(
      '--admin-token <token>',
      `the token that may change functions (default: one kept in DATA_DIR/${ADMIN_TOKEN_FILE})`,
    ),
    new Option('--admin-token-file <file>', 'read the admin token from a file').conflicts('adminToken'),
    new Option(
      '--call-token <token>',
      'the token that callers must send; needed to listen beyond this machine',
    ),
    new Option('--call-token-file <file>', 'read the call token from a file').conflicts('callToken'),
    new Option('--allow-anonymous', 'listen beyond this machine with no call token'),
    // FLIGHT_UDF_TLS_CERT is the client's, and `flight-udf health` runs in the server's environment.
    new Option('--tls-cert <file>', 'serve TLS with this PEM certificate and its chain').env(
      'FLIGHT_UDF_SERVER_TLS_CERT',
    ),
    new Option('--tls-key <file>', "the certificate's PEM key").env('FLIGHT_UDF_SERVER_TLS_KEY'),
    new Option('--tls-client-ca <file>', 'require client certificates that this PEM authority signed'),
  ];
  for (const option of options) command.addOption(option.helpGroup('Tokens and TLS:'));
}

/** Adds `flight-udf serve`, which runs the server until it gets a signal. */
export default function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .description('run the server')
    .argument('[modules...]', '.ts or .js files to register before the port opens')
    .addOption(includeOption())
    .option('--listen <address>', 'HOST:PORT or unix:PATH', DEFAULT_SERVER)
    .option('--data-dir <dir>', 'where bundles, tokens and cached results are kept', DEFAULT_DATA_DIR)
    .option('--http <address>', 'HOST:PORT for /livez, /readyz and /metrics')
    .addOption(
      new Option('--log-format <format>', 'auto is text on a terminal, and JSON elsewhere')
        .choices(['auto', 'json', 'text'])
        .default('auto'),
    )
    .addOption(
      new Option('--log-level <level>', 'the least that is logged')
        .choices(['debug', 'info', 'warn', 'error'])
        .default('info'),
    );
  addLimitOptions(command);
  addSecurityOptions(command);
  addExamples(
    command,
    'flight-udf serve functions.ts',
    'flight-udf serve --listen unix:/run/flight-udf.sock --data-dir /var/lib/flight-udf',
    'flight-udf serve --http 127.0.0.1:9464 --timeout 2m --worker-memory 1GB',
  );
  command.action(async (modules: string[], options: ServeOptions) => {
    // Imported here, so that the other commands start without the server's code.
    const { runServer } = await import('../run-server.js');
    await runServer(modules, options);
  });
}
