import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { root, tempDir } from '../support/files.js';

/** A checkout with the real build script, and the least source that it builds. */
function smallCheckout(t) {
  const folder = tempDir(t);
  const at = (path) => join(folder, path);
  const write = (path, text) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), text);
  };
  for (const path of ['package.json', 'scripts/build.js']) cpSync(join(root, path), at(path));
  symlinkSync(join(root, 'node_modules'), at('node_modules'));
  write('server/worker/main.ts', `import { word } from '../sdk/word.js'; console.log(word);`);
  write('server/worker/watchdog.ts', '');
  write('server/sdk/word.ts', `export const word: string = 'first';`);
  const build = () => spawnSync(process.execPath, [at('scripts/build.js')], { env: {}, encoding: 'utf8' });
  return { at, write, build };
}

t.test('a changed source reaches every output, and a lost output is made again', async (t) => {
  const { at, write, build } = smallCheckout(t);
  build();
  write('server/sdk/word.ts', `export const word: string = 'other';`);
  build();
  t.matchStrict(readFileSync(at('dist/sdk/word.js'), 'utf8'), 'other');
  rmSync(at('dist/worker.cjs'));
  build();
  t.matchStrict(readFileSync(at('dist/worker.cjs'), 'utf8'), 'other');
});

t.test('the outputs of a deleted source are removed', async (t) => {
  const { at, write, build } = smallCheckout(t);
  write('server/sdk/gone.ts', '');
  build();
  write('dist/sdk/gone.d.ts', '');
  write('dist/sdk/word.d.ts', '');
  const outputs = ['gone.js', 'gone.d.ts', 'word.js', 'word.d.ts'];
  const present = () => outputs.filter((name) => existsSync(at(`dist/sdk/${name}`)));
  t.strictSame(present(), outputs);
  rmSync(at('server/sdk/gone.ts'));
  build();
  t.strictSame(present(), ['word.js', 'word.d.ts']);
});

t.test('a broken source fails every build, however good the last one was', async (t) => {
  const { write, build } = smallCheckout(t);
  t.equal(build().status, 0);
  write('server/sdk/word.ts', 'export const = ;');
  for (const attempt of ['first', 'second']) {
    t.matchStrict(build(), { status: 1, stderr: 'server/sdk/word.ts:1' }, attempt);
  }
});
