// npm run test:risingwave: calls a server with RisingWave's own client, the crate arrow-udf-runtime.
// It stays out of `npm test`, because it compiles a second release of Arrow.
import { join } from 'node:path';
import { cache } from './lib/paths.js';
import { main, root, run, step } from './lib/processes.js';
import { serve } from './lib/serve.js';
import { buildServer } from './lib/setup.js';
import { requireTools } from './lib/toolchain.js';

const target = join(cache, 'risingwave');

await main(async () => {
  requireTools('node', 'rust');
  await buildServer();
  await step("Building a program around RisingWave's client", () =>
    run(['cargo', 'build', '--locked', '--target-dir', target], { cwd: join(root, 'test/risingwave') }),
  );
  const address = await serve(['test/fixtures/engines/functions.ts']);
  await run([join(target, 'debug/risingwave-client-check'), address]);
});
