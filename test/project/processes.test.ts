import { execFileSync } from 'node:child_process';
import t from 'tap';
import { cleanEnv } from '../support/server.js';

t.test("a process that a test starts gets none of the runner's loaders", async (t) => {
  const names = 'Object.keys(process.env).filter((name) => /TAP|TSX|NODE/.test(name)).join()';
  t.equal(execFileSync(process.execPath, ['-p', names], { env: cleanEnv(), encoding: 'utf8' }), '\n');
});
