// What npm runs before it packs or links this folder: the build, and the type declarations.
import { existsSync } from 'node:fs';
import { nodeTool } from './lib/paths.js';
import { main, run } from './lib/processes.js';
import { installNodePackages } from './lib/setup.js';

await main(async () => {
  // npm installs nothing here first when the package is linked, or installed globally from git.
  if (!existsSync(nodeTool('esbuild'))) await installNodePackages();
  await run([process.execPath, 'scripts/build.js']);
  // With --omit=dev there is no compiler, and only the programs are wanted.
  if (existsSync(nodeTool('tsc'))) await run([nodeTool('tsc')]);
});
