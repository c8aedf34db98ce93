// npm test [-- [--node VERSION] [SUITE...]]: installs, builds and runs the suites tap, cargo and pytest.
// The suite `server` is the part of tap that needs only Node, and runs only when it is named.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { parseArgs, stripVTControlCharacters } from 'node:util';
import { reportCoverage, startCoverage } from './lib/coverage.js';
import { nodeTool, venvPython } from './lib/paths.js';
import { ScriptError, main, root, start, step } from './lib/processes.js';
import { neutralEnv } from './lib/serve.js';
import { buildRust, buildServer, cargoOptions, installNode, installPythonPackages } from './lib/setup.js';
import { briefTap, cargoCounts, pytestCounts, tapCounts } from './lib/summaries.js';
import { requireTools } from './lib/toolchain.js';

/** @typedef {import('./lib/summaries.js').Counts} Counts */
/**
 * @typedef {object} Suite
 * @property {string[]} command
 * @property {string} cwd
 * @property {('rust' | 'python')[]} needs
 * @property {(output: string) => Counts} count
 * @property {(line: string) => void} [print]
 */

/** The tap files that test the Rust programs or the project's scripts. All the others test the server alone. */
const BEYOND_THE_SERVER = 'test/{cluster,containers,packaging,project,sql}/**';
const USUAL_SUITES = ['tap', 'cargo', 'pytest'];

const tap = { cwd: root, count: tapCounts, print: briefTap(console.log) };
const runTap = [nodeTool('tap'), 'run', '--reporter=tap'];

/** @type {Map<string, Suite>} */
const SUITES = new Map([
  ['tap', { ...tap, command: runTap, needs: ['rust'] }],
  ['server', { ...tap, command: [...runTap, `--exclude=${BEYOND_THE_SERVER}`], needs: [] }],
  [
    'cargo',
    {
      command: ['cargo', 'test', '--workspace', '--locked', '--no-fail-fast'],
      cwd: cargoOptions.cwd,
      needs: ['rust'],
      count: cargoCounts,
    },
  ],
  [
    'pytest',
    {
      command: [venvPython(), '-m', 'pytest', '-ra', '-p', 'no:cacheprovider', 'test/python'],
      cwd: root,
      needs: ['rust', 'python'],
      count: pytestCounts,
    },
  ],
]);

/**
 * @param {Suite} suite
 * @param {NodeJS.ProcessEnv} env
 * @returns {Promise<Counts>}
 */
async function runSuite({ command, cwd, count, print = console.log }, env) {
  const { child, ended } = start(command, { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  createInterface(child.stdout).on('line', (line) => {
    output += `${line}\n`;
    print(line);
  });
  const code = await ended;
  const counts = count(stripVTControlCharacters(output));
  // A suite that broke down, or ran nothing, is a failure even if none of its tests was.
  if (code !== 0 || counts.passed === 0) counts.failed ||= 1;
  return counts;
}

/** @param {Counts} counts */
const describe = ({ passed, failed, skipped }) => `${passed} passed, ${failed} failed, ${skipped} skipped`;

function parseOptions() {
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: { node: { type: 'string' } },
    });
    const unknown = positionals.find((name) => !SUITES.has(name));
    if (unknown) throw new Error(`No suite ${unknown}. There are: ${[...SUITES.keys()].join(', ')}.`);
    const node =
      values.node === 'lts' ? readFileSync(join(root, '.node-version'), 'utf8').trim() : values.node;
    if (node !== undefined && !/^\d+(\.\d+){0,2}$/.test(node)) {
      throw new Error('--node takes `lts`, or a version such as 20.');
    }
    return { names: positionals.length > 0 ? positionals : USUAL_SUITES, node };
  } catch (error) {
    throw new ScriptError(`${error.message}\nUsage: npm test -- [--node VERSION] [SUITE...]`);
  }
}

await main(async () => {
  const { names, node } = parseOptions();
  const needs = new Set(names.flatMap((name) => SUITES.get(name).needs));
  requireTools('node', ...['rust', 'python'].filter((tool) => needs.has(tool)));
  await buildServer({ declarations: true });
  if (needs.has('python')) {
    await installPythonPackages('venv');
    await installPythonPackages('venv-peers');
  }
  if (needs.has('rust')) await buildRust();

  // Every suite finds Node, for itself and for the servers that it starts, on the PATH.
  const env = { ...neutralEnv, CARGO_TARGET_DIR: cargoOptions.env.CARGO_TARGET_DIR };
  if (node) env.PATH = `${await installNode(node)}${delimiter}${env.PATH}`;
  const version = execFileSync('node', ['--version'], { env, encoding: 'utf8' }).trim();

  const sum = { passed: 0, failed: 0, skipped: 0 };
  const lines = [];
  for (const name of names) {
    const suiteEnv = name === 'tap' ? { ...env, ...startCoverage() } : env;
    const counts = await step(`Testing with ${name}, on Node ${version}`, () =>
      runSuite(SUITES.get(name), suiteEnv),
    );
    for (const key of Object.keys(sum)) sum[key] += counts[key];
    lines.push(`  in ${name}, ${describe(counts)}`);
  }
  if (names.includes('tap')) console.log(`\n${await step('Reporting coverage', reportCoverage)}`);
  console.log(`\n${lines.join('\n')}\n${describe(sum)}`);
  if (sum.failed > 0) process.exitCode = 1;
});
