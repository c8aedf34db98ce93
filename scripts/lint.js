// npm run lint: every format, lint and type check. It runs them all, then names those that failed.
import { client, nodeTool, venvPython } from './lib/paths.js';
import { ScriptError, main, root, start, step } from './lib/processes.js';
import { buildServer, cargoOptions, installPythonPackages } from './lib/setup.js';
import { requireTools } from './lib/toolchain.js';

const ruff = [venvPython(), '-m', 'ruff'];

/** @type {Record<string, string[]>} */
const CHECKS = {
  'import rules': [process.execPath, 'scripts/check-imports.js'],
  prettier: [nodeTool('prettier'), '--check', '.'],
  eslint: [nodeTool('eslint'), '--max-warnings=0', '.'],
  'tsc on the examples': [nodeTool('tsc'), '--project', 'examples'],
  publint: [nodeTool('publint'), '--strict'],
  'ruff format': [...ruff, 'format', '--check', '--no-cache'],
  'ruff check': [...ruff, 'check', '--no-cache'],
  rustfmt: ['cargo', 'fmt', '--all', '--check'],
  'rustfmt outside the workspace': [
    'rustfmt',
    '--edition=2024',
    '--check',
    'test/risingwave/src/main.rs',
    'test/packaging/outside-program.rs',
  ],
  clippy: ['cargo', 'clippy', '--workspace', '--all-targets', '--locked', '--', '-D', 'warnings'],
};

await main(async () => {
  requireTools('node', 'rust', 'python');
  // Writing the declarations is the strict type check of server/.
  await buildServer({ declarations: true });
  await installPythonPackages('venv');

  const failed = [];
  for (const [name, command] of Object.entries(CHECKS)) {
    const options = { env: cargoOptions.env, cwd: command[0] === 'cargo' ? client : root };
    const code = await step(`Checking: ${name}`, () => start(command, options).ended);
    if (code !== 0) failed.push(`${name} (${code})`);
  }
  if (failed.length > 0) throw new ScriptError(`Failed checks: ${failed.join(', ')}`);
});
