// Runs the developer's own tools (npm, cargo, git) from tests.
import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';

// They need the developer's settings, such as a registry mirror, but not the test runner's hooks.
export const toolEnv = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(NODE_OPTIONS|NODE_V8_COVERAGE|_?TAP|FLIGHT_UDF_|npm_(config_local_prefix|package|lifecycle))/.test(
          name,
        ),
    ),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

/** Resolves with the program's stdout, or rejects with all that it printed. */
export async function runTool([program, ...args], { cwd, env = toolEnv } = {}) {
  try {
    return (await promisify(execFile)(program, args, { cwd, env, maxBuffer: Infinity })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout ?? ''}`, { cause: error });
  }
}

/** The `skip` option of a test that needs a program. In CI nothing is skipped. */
export const unlessInstalled = (program) =>
  !process.env.CI &&
  spawnSync('sh', ['-c', `command -v ${program}`]).status !== 0 &&
  `${program} is not installed`;
