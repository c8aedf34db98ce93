// npm run demo: builds everything, then calls examples/flights/functions.ts on three million flights.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { datasets, rustBinary } from './lib/paths.js';
import { main, root, run, step } from './lib/processes.js';
import { neutralEnv, serve } from './lib/serve.js';
import { buildRust, buildServer, installDatasets } from './lib/setup.js';
import { requireTools } from './lib/toolchain.js';

const example = join(root, 'examples/flights');
const queries = join(example, 'queries');

await main(async () => {
  requireTools('node', 'rust');
  await buildServer();
  await installDatasets();
  await buildRust('--bin', 'flight-udf-sql');
  const address = await step('Starting a server with examples/flights/functions.ts', () =>
    serve([join(example, 'functions.ts')]),
  );

  const tables = readFileSync(join(example, 'tables.sql'), 'utf8');
  for (const file of readdirSync(queries).sort()) {
    const query = readFileSync(join(queries, file), 'utf8');
    console.log(`\n${query}`);
    const began = performance.now();
    const command = [rustBinary('flight-udf-sql'), '--server', address, `--command=${tables}\n${query}`];
    await run(command, { cwd: datasets, env: neutralEnv });
    console.log(`${((performance.now() - began) / 1000).toFixed(2)} s`);
  }

  console.log(`
The times are those of an unoptimised DataFusion build. \`npm run bench\` measures a release build.
Data: flights from the U.S. Bureau of Transportation Statistics and airports from Data.gov, as packaged in
vega-datasets (https://github.com/vega/vega-datasets).`);
});
