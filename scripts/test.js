// npm test [-- SUITE...]: installs, builds and runs the suites tap, cargo and pytest.
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { nodeTool, venvPython } from './lib/paths.js';
import { ScriptError, main, root, start, step } from './lib/processes.js';
import { neutralEnv } from './lib/serve.js';
import { buildRust, buildServer, cargoOptions, installPythonPackages } from './lib/setup.js';
import { briefTap, cargoCounts, pytestCounts, tapCounts } from './lib/summaries.js';
import { requireTools } from './lib/toolchain.js';

/** @typedef {import('./lib/summaries.js').Counts} Counts */
/**
 * @typedef {object} Suite
 * @property {string[]} command
 * @property {string} cwd
 * @property {(output: string) => Counts} count
 * @property {(line: string) => void} [print]
 */

/** @type {Map<string, Suite>} */
const SUITES = new Map([
  [
    'tap',
    {
      command: [nodeTool('tap'), 'run', '--reporter=tap'],
      cwd: root,
      count: tapCounts,
      print: briefTap(console.log),
    },
  ],
  [
    'cargo',
    {
      command: ['cargo', 'test', '--workspace', '--locked', '--no-fail-fast'],
      cwd: cargoOptions.cwd,
      count: cargoCounts,
    },
  ],
  [
    'pytest',
    {
      command: [venvPython(), '-m', 'pytest', '-ra', '-p', 'no:cacheprovider', 'test/python'],
      cwd: root,
      count: pytestCounts,
    },
  ],
]);

/**
 * @param {Suite} suite
 * @returns {Promise<Counts>}
 */
async function runSuite({ command, cwd, count, print = console.log }) {
  const env = { ...neutralEnv, CARGO_TARGET_DIR: cargoOptions.env.CARGO_TARGET_DIR };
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

await main(async () => {
  const names = process.argv.length > 2 ? process.argv.slice(2) : [...SUITES.keys()];
  const unknown = names.find((name) => !SUITES.has(name));
  if (unknown) throw new ScriptError(`No suite ${unknown}. There are: ${[...SUITES.keys()].join(', ')}.`);

  requireTools('node', 'rust', 'python');
  await buildServer({ declarations: true });
  await installPythonPackages('venv');
  await installPythonPackages('venv-peers');
  await buildRust();

  const sum = { passed: 0, failed: 0, skipped: 0 };
  const lines = [];
  for (const name of names) {
    const counts = await step(`Testing with ${name}`, () => runSuite(SUITES.get(name)));
    for (const key of Object.keys(sum)) sum[key] += counts[key];
    lines.push(`  in ${name}, ${describe(counts)}`);
  }
  console.log(`\n${lines.join('\n')}\n${describe(sum)}`);
  if (sum.failed > 0) process.exitCode = 1;
});
