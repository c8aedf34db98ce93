import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, ints, serverStatus } from '../support/exchange.js';
import { fixture, startServer, tempDir } from '../support/server.js';

export const upTo = (length) => Array.from({ length }, (_, row) => row);
export const column = (values) => ints(...values);
export const plusOne = (values) => values.map((n) => n + 1);

/** A server with two workers and the slow functions. `takeCalls` gives what they noted since it was last called. */
export async function startSlowServer(t, args = []) {
  const server = await startServer(t, { args: ['--workers', '2', ...args] });
  const file = join(tempDir(t), 'calls.jsonl');
  writeFileSync(file, '');
  const { code, stderr } = await server.cli([
    'register',
    fixture('slow/functions.js'),
    '--env',
    `CALLS_FILE=${file}`,
  ]);
  if (code !== 0) throw new Error(stderr);
  const client = connect(t, server);
  const calls = () => readFileSync(file, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
  const takeCalls = () => [calls(), writeFileSync(file, '')][0];
  const statsOf = async (name) => (await serverStatus(client)).functions.find((fn) => fn.name === name);
  return { server, client, calls, takeCalls, statsOf };
}
