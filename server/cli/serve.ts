import { Option, type Command } from 'commander';
import { DEFAULT_DATA_DIR } from './connection.js';
import { addExamples } from './options.js';
import { addLimitOptions } from './serve-limits.js';
import type { ServeOptions } from './serve-run.js';
import { addSecurityOptions } from './serve-security.js';

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .description('run the server')
    .argument('[modules...]', '.ts or .js files to register before the port opens')
    .option('--listen <address>', 'HOST:PORT or unix:PATH', '127.0.0.1:8815')
    .option('--data-dir <dir>', 'where bundles and tokens are kept', DEFAULT_DATA_DIR)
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
    const { runServer } = await import('./serve-run.js');
    await runServer(modules, options);
  });
}
