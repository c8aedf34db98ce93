import { readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { bundleModules } from '../../server/bundler/index.js';
import { BUNDLE_TARGET, MAX_BUNDLE_BYTES } from '../../server/protocol/index.js';
import { root, startServer } from '../support/server.js';
import { IMPORTS, connectTo, declare, failureOf, fileWriter, moduleOf } from './support.js';

const admin = connectTo(t, await startServer(t));
const write = fileWriter(t);
const utf16 = (text) => Buffer.from(text, 'utf16le');

t.test('modules work as people save them', async (t) => {
  const source = (name) => moduleOf({ [name]: 'café 🙂' });
  const saved = {
    bom: `\uFEFF${source('bom')}`,
    crlf: source('crlf').replaceAll('\n', '\r\n'),
    shebang: `#!/usr/bin/env node\n${source('shebang')}`,
    utf16le: utf16(`\uFEFF${source('utf16le')}`),
    utf16be: utf16(`\uFEFF${source('utf16be')}`).swap16(),
    unmarked: utf16(source('unmarked')),
  };
  const paths = Object.entries(saved).map(([name, contents]) =>
    write(`Mes données #1/${name} é%20.ts`, contents),
  );
  await admin.register([...paths, write('CAPITALS.TS', utf16(source('capitals')))]);
  for (const name of [...Object.keys(saved), 'capitals']) t.equal(await admin.call(name), 'café 🙂', name);
});

t.test('CommonJS, JSON, top-level await and Arrow in a dependency', async (t) => {
  write(
    'app/node_modules/legacy/index.js',
    `const { sep } = require('path'); const { Utf8 } = require('apache-arrow/type');
    module.exports = { sep, Utf8, folder: typeof __dirname };`,
  );
  write('app/data.json', utf16('\uFEFF{"word": "é"}'));
  const esm = `${IMPORTS}import { Utf8 } from 'apache-arrow'; import legacy from 'legacy'; import data from './data.json';
    import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url);
    const late = await Promise.resolve(typeof require('node:os').EOL);
    export const f = ${declare('mixed', '[legacy.sep, legacy.Utf8 === Utf8, legacy.folder, data.word, late].join()')};`;
  const cjs = (exported) => `const { scalarFunction, types } = require('flight-udf');\n${exported};`;
  await admin.register([
    write('app/mixed.ts', esm),
    write(
      'app/named.cjs',
      cjs(`exports.a = ${declare('cjs_a', "'a'")}; exports.rest = [${declare('cjs_b', "'b'")}]`),
    ),
    write('app/lone.js', cjs(`module.exports = ${declare('cjs_c', "'c'")}`)),
  ]);
  t.equal(await admin.call('mixed'), '/,true,string,é,string');
  t.strictSame(await Promise.all(['cjs_a', 'cjs_b', 'cjs_c'].map((name) => admin.call(name))), [
    'a',
    'b',
    'c',
  ]);
});

t.test("an error keeps its class, and points to the author's line", async (t) => {
  write('errors/other.ts', 'export class Refusal extends Error {}');
  const source = `#!/usr/bin/env node\n${IMPORTS}import * as other from './other';
    class Refusal extends other.Refusal { static make = () => new Refusal('no'); }
    export default ${declare('refuses', '{ throw Refusal.make(); }')};`;
  await admin.register(write('errors/main.ts', source));
  t.matchStrict((await failureOf(admin.call('refuses'))).details, {
    errorClass: 'Refusal',
    stack: /main\.ts:4:[^]*main\.ts:5:/,
  });
});

t.test('imported text and WebAssembly, even beyond the size of a one-file bundle', async (t) => {
  write('huge/huge.txt', 'x'.repeat(MAX_BUNDLE_BYTES));
  write('huge/empty.wasm', Buffer.from('0061736d01000000', 'hex'));
  const source = `${IMPORTS}import text from './huge.txt'; import bytes from './empty.wasm';
    export default ${declare('huge', '[text.length, WebAssembly.validate(bytes)].join()')};`;
  await admin.register(write('huge/main.ts', source));
  t.equal(await admin.call('huge'), `${MAX_BUNDLE_BYTES},true`);
});

t.test('a version does not depend on the folder, nor on where node_modules lies', async (t) => {
  const source = `${IMPORTS}import word from 'dep'; import other from '../index';\nexport default ${declare('f', 'word + other')};`;
  const dependency = write('one/node_modules/dep/index.js', "module.exports = 'x';");
  const paths = ['one/src', 'one/much/deeper', 'twö/lib'].map((folder) => {
    write(`${folder}/../index.ts`, 'export default 1;');
    return write(`${folder}/index.ts`, source);
  });
  symlinkSync(dirname(dirname(dependency)), join(dirname(paths[2]), 'node_modules'));
  t.equal((await bundleModules(paths)).length, 1);
  write('one/src/index.ts', source.replace('word + other', 'word'));
  t.equal((await bundleModules(paths)).length, 2);
});

t.test('bundles record the majors that are really supplied', async (t) => {
  const major = (folder) =>
    parseInt(JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8')).version);
  t.matchStrict(BUNDLE_TARGET, { sdk: major('.'), arrow: major('node_modules/apache-arrow') });
});
