// npm run test:crate [-- --check]: packages the Rust library, and runs a program that has it as a git
// dependency. It stays out of `npm test`, because it compiles DataFusion again, with only the features that
// the library asks for. `--check` type-checks both in place of building and running them.
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cache, client } from './lib/paths.js';
import { main, root, run, step } from './lib/processes.js';
import { serve } from './lib/serve.js';
import { buildServer } from './lib/setup.js';
import { snapshotRepository } from './lib/snapshot.js';
import { requireTools } from './lib/toolchain.js';

const CRATE = 'datafusion-flight-udf';
const onlyCheck = process.argv.includes('--check');
const target = join(cache, 'crate');
const env = { ...process.env, CARGO_TARGET_DIR: target, CARGO_PROFILE_DEV_DEBUG: 'false' };

/** @param {string} scratch */
async function packageCrate(scratch) {
  const cwd = join(scratch, 'repository/client');
  await run(['cargo', 'package', '--package', CRATE, ...(onlyCheck ? ['--no-verify'] : [])], { cwd, env });
  if (!onlyCheck) return;
  const name = `${CRATE}-${readFileSync(join(cwd, 'Cargo.toml'), 'utf8').match(/^version = "(.+)"/m)?.[1]}`;
  await run(['tar', '-xzf', join(target, 'package', `${name}.crate`), '-C', scratch]);
  await run(['cargo', 'check'], { cwd: join(scratch, name), env });
}

/**
 * @param {string} cwd
 * @param {string} repository
 */
async function useAsGitDependency(cwd, repository) {
  mkdirSync(join(cwd, 'src'), { recursive: true });
  copyFileSync(join(root, 'test/packaging/outside-program.rs'), join(cwd, 'src/main.rs'));
  // The same releases as the package was built with, so that nothing is compiled a third time.
  copyFileSync(join(client, 'Cargo.lock'), join(cwd, 'Cargo.lock'));
  writeFileSync(
    join(cwd, 'Cargo.toml'),
    `[package]
name = "outside-program"
edition = "2024"

[dependencies]
datafusion = { version = "55", default-features = false }
${CRATE} = { git = "${repository}" }
tokio = { version = "1", features = ["macros", "rt-multi-thread"] }
`,
  );
  await run(['cargo', onlyCheck ? 'check' : 'build'], { cwd, env });
  if (onlyCheck) return;
  await buildServer();
  await run([join(target, 'debug/outside-program'), await serve(['test/fixtures/engines/functions.ts'])]);
}

await main(async () => {
  requireTools('node', 'rust');
  const scratch = mkdtempSync(join(tmpdir(), 'flight-udf-'));
  process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
  const repository = snapshotRepository(join(scratch, 'repository'));
  await step(`Packaging ${CRATE}`, () => packageCrate(scratch));
  await step('Using it as a git dependency', () => useAsGitDependency(join(scratch, 'program'), repository));
});
