import type { Command } from 'commander';
import { ask, requireAll, tryOnEach } from '../../remote/index.js';
import { addConnectionOptions, withClients, type ConnectionOptions } from '../connection.js';
import { addExamples } from '../options.js';
import { print, printJson } from '../output.js';

async function clearCache(name: string, options: ConnectionOptions & { json?: boolean }): Promise<void> {
  const answers = await withClients(options, async (clients) =>
    requireAll(await tryOnEach(clients, (client) => ask(client, 'clear_cache', { name })), {
      summary: `not every server removed the cached results of ${name}`,
      done: 'cleared',
    }),
  );
  // A misspelt name must not pass for a cleared cache.
  if (answers.every(({ value }) => value.removed === 0 && !value.registered)) {
    throw new Error(
      `no function is named '${name}', and no results are cached under that name; ` +
        '`flight-udf list` shows the registered ones',
    );
  }
  const servers = answers.map(({ client, value }) => ({ server: client.address, removed: value.removed }));
  if (options.json) return printJson({ name, servers });
  for (const { server, removed } of servers) {
    const place = servers.length > 1 ? `${server}: ` : '';
    print(`${place}removed ${removed} cached ${removed === 1 ? 'result' : 'results'} of ${name}`);
  }
}

/** Adds `flight-udf cache clear`, which removes a function's cached results from every server. */
export default function addCacheCommand(program: Command): void {
  const cache = program.command('cache').description('remove cached results');
  const clear = cache
    .command('clear')
    .description("remove the cached results of all of a function's versions and settings")
    .argument('<name>', 'the function, which need not be registered any more')
    .option('--json', 'print JSON')
    .action(clearCache);
  addConnectionOptions(clear, { several: true });
  const example = 'flight-udf cache clear embed';
  addExamples(clear, example, `${example} --server udf-1:8815 --server udf-2:8815`);
  addExamples(cache, example);
}
