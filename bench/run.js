// npm run bench: installs the peers, builds, and hands the measuring to main.py.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { datasets, rustBinary, venvPython } from '../scripts/lib/paths.js';
import { ScriptError, main, root, start } from '../scripts/lib/processes.js';
import { neutralEnv } from '../scripts/lib/serve.js';
import { buildRust, buildServer, installDatasets, installPythonPackages } from '../scripts/lib/setup.js';
import { requireTools } from '../scripts/lib/toolchain.js';

const SECTIONS = [
  'throughput',
  'queries',
  'flights',
  'sharing',
  'pipelining',
  'link',
  'latency',
  'replicas',
  'slow',
];
const SQL_SECTIONS = ['queries', 'flights', 'sharing', 'pipelining', 'replicas', 'slow', 'baseline'];
const WORKLOADS = ['add_one', 'gcd_of', 'haversine', 'trim_lower', 'json_field', 'sum_list'];
const CONTESTANTS = ['flight-udf', 'arrow-udf', 'databend-udf', 'echo'];

const USAGE = `Usage: npm run bench -- [SECTION...] [OPTION...]

Sections: ${SECTIONS.join(', ')}. Markdown goes to stdout, and progress to stderr.

  --only A,B      workloads: ${WORKLOADS.join(', ')}
  --with A,B      contestants: ${CONTESTANTS.join(', ')}
  --ours          the same as --with flight-udf
  --plain         leave out the NULL and non-ASCII variants
  --rounds N      rounds to take the median of (5)
  --seconds S     the length of a round (1)
  --quick         one short round on small tables, to see that everything runs
  --baseline DIR  measure this checkout side by side with another, built one, in place of the sections
  --chart FILE    where to draw the chart (a run with no options draws docs/throughput.svg)

FLIGHT_UDF_SQL names a flight-udf-sql to use in place of a release build, and FLIGHT_UDF_BASELINE_SQL
the baseline's, in place of DIR/client/target/release/flight-udf-sql.`;

/**
 * @param {string[]} names
 * @param {string[]} known
 */
function choose(names, known) {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`"${unknown}" is none of ${known.join(', ')}.`);
  return names.length > 0 ? known.filter((name) => names.includes(name)) : known;
}

/**
 * npm runs a script in the package's folder, wherever it was called from.
 * @param {string} path
 */
const fromCallersFolder = (path) => resolve(process.env.INIT_CWD ?? '.', path);

function parseOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }];
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      only: text,
      with: text,
      rounds: text,
      seconds: text,
      chart: text,
      baseline: text,
      ours: flag,
      plain: flag,
      quick: flag,
      help: flag,
    },
  });
  if (values.help) return undefined;
  const { quick = false, rounds = quick ? 1 : 5, seconds = quick ? 0.1 : 1 } = values;
  if (!(Number.isInteger(+rounds) && rounds > 0 && seconds > 0)) {
    throw new Error('--rounds takes a whole number, and --seconds a number, both above 0.');
  }
  const baseline = values.baseline === undefined ? undefined : fromCallersFolder(values.baseline);
  if (baseline && positionals.length > 0) throw new Error('--baseline takes the place of the sections.');
  if (baseline && !existsSync(join(baseline, 'dist/flight-udf.js'))) {
    throw new Error(`${baseline} has no dist/flight-udf.js. Run \`npm install\` there first.`);
  }
  const usualChart = Object.keys(values).length === 0 ? 'docs/throughput.svg' : undefined;
  return {
    sections: baseline ? ['baseline'] : choose(positionals, SECTIONS),
    baseline,
    workloads: choose(values.only?.split(',') ?? [], WORKLOADS),
    contestants: choose(values.ours ? ['flight-udf'] : (values.with?.split(',') ?? []), CONTESTANTS),
    variants: !values.plain,
    rounds: +rounds,
    seconds: +seconds,
    quick,
    chart: values.chart ?? usualChart,
  };
}

await main(async () => {
  let options;
  try {
    options = parseOptions();
  } catch (error) {
    throw new ScriptError(`${error.message}\n\n${USAGE}`);
  }
  if (!options) return console.log(USAGE);

  const givenSql = process.env.FLIGHT_UDF_SQL;
  const needsRust = !givenSql && options.sections.some((section) => SQL_SECTIONS.includes(section));
  requireTools('node', 'python', ...(needsRust ? ['rust'] : []));
  await buildServer();
  await installPythonPackages('venv');
  await installPythonPackages('venv-peers');
  if (options.baseline || options.sections.some((section) => ['queries', 'flights'].includes(section)))
    await installDatasets();
  if (needsRust) await buildRust('--release', '--bin', 'flight-udf-sql');

  const env = {
    ...neutralEnv,
    FLIGHT_UDF_SQL: givenSql ? fromCallersFolder(givenSql) : rustBinary('flight-udf-sql', 'release'),
    FLIGHTS_DATA: datasets,
    PYTHONPATH: join(root, 'test/python'),
  };
  const baselineSql = process.env.FLIGHT_UDF_BASELINE_SQL;
  if (baselineSql) env.FLIGHT_UDF_BASELINE_SQL = fromCallersFolder(baselineSql);
  const code = await start([venvPython(), 'bench/main.py', JSON.stringify(options)], { env }).ended;
  if (code !== 0) throw new ScriptError(`The benchmark failed (${code}).`);
});
