// Packages of each kind, in each layout that package managers make.
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connectTo, failureOf } from '../deploy/support.js';
import { startServer } from '../support/server.js';
import { bundleOf, deploy, linkTo, moduleWith, packageAt, pathsOf, project } from './support.js';

const admin = connectTo(t, await startServer(t));
/** Exports `add`, of two 32-bit integers. */
const WASM = Buffer.from(
  '0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b',
  'hex',
);
const STRICT = "'use strict';";

const zonesAt = (folder) =>
  packageAt(
    folder,
    { dependencies: { adder: '1' } },
    {
      'index.js': `${STRICT} const { join } = require('path'); const folder = () => __dirname;
      exports.find = (name) => require('fs').readFileSync(join(folder(), 'data', name), 'utf8') + require('adder')(1, 2);`,
      'data/oslo': 'Europe/Oslo',
      'index.d.ts': '',
      'README.md': '',
      'test/big.json': '',
      '.env': '',
    },
  );
const adderAt = (folder) =>
  packageAt(
    folder,
    {},
    {
      'index.js': `const bytes = require('fs').readFileSync(__dirname + '/add.wasm');
      module.exports = new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports.add;`,
      'add.wasm': WASM,
    },
  );

t.test('data files and WebAssembly ship in every layout', async (t) => {
  const store = 'node_modules/.pnpm';
  const hoisted = { ...zonesAt('node_modules/zones'), ...adderAt('node_modules/adder') };
  const layouts = {
    npm: ['f.ts', hoisted],
    hoisted: ['packages/app/src/f.ts', hoisted],
    linked: [
      'app/f.ts',
      {
        ...zonesAt('shared/node_modules/zones'),
        ...adderAt('shared/node_modules/adder'),
        'app/node_modules': linkTo('../shared/node_modules'),
      },
    ],
    nested: [
      'f.ts',
      { ...zonesAt('node_modules/zones'), ...adderAt('node_modules/zones/node_modules/adder') },
    ],
    pnpm: [
      'packages/app/f.ts',
      {
        ...zonesAt(`${store}/zones@1/node_modules/zones`),
        ...adderAt(`${store}/adder@1/node_modules/adder`),
        [`${store}/zones@1/node_modules/adder`]: linkTo('../../adder@1/node_modules/adder'),
        'packages/app/node_modules/zones': linkTo(`../../../${store}/zones@1/node_modules/zones`),
      },
    ],
    workspace: [
      'packages/app/f.ts',
      {
        ...zonesAt('packages/zones'),
        'packages/zones/scratch/dump.csv': '',
        'packages/zones/debug.log': '',
        ...adderAt('node_modules/adder'),
        'node_modules/zones': linkTo('../packages/zones'),
      },
    ],
  };
  const bundles = {};
  for (const [layout, [module, files]] of Object.entries(layouts)) {
    const source = moduleWith('zone', "import { find } from 'zones';", 'find(s)');
    const folder = project(t, { ...files, ...adderAt('node_modules/unused'), [module]: source });
    bundles[layout] = await deploy(admin, folder, module);
    t.equal(await admin.call('zone', 'oslo'), 'Europe/Oslo3', layout);
    t.strictSame(
      pathsOf(bundles[layout])
        .map((path) => path.split('/').at(-1))
        .sort(),
      ['add.wasm', 'f.ts.mjs', 'index.js', 'index.js', 'oslo', 'package.json', 'package.json'],
      `${layout} ships no more`,
    );
  }
  t.strictSame([bundles.hoisted.version, bundles.linked.version], [bundles.npm.version, bundles.npm.version]);
  t.matchStrict(
    (await failureOf(admin.call('zone', 'lima'))).details.stack,
    /\(zones\/index\.js:2:[^]*\(app\/f\.ts:4:/,
  );
});

t.test('a package that is safe to compile leaves the bundle one file, wherever it lies', async (t) => {
  const source = moduleWith('pure', "import { shout } from 'loud';", 'shout(s)');
  const packages = {
    ...packageAt(
      'node_modules/loud',
      { type: 'module' },
      { 'index.js': "import mark from 'mark'; export const shout = (s) => s + mark.default;" },
    ),
    ...packageAt(
      'node_modules/mark',
      {},
      {
        'index.js': `/* c */ ${STRICT} exports.__esModule = true; exports.default = require('./mark.json');`,
        'mark.json': '"!"',
      },
    ),
  };
  const deeper = await bundleOf(join(project(t, { ...packages, 'a/b/f.ts': source }), 'a/b/f.ts'));
  const bundle = await deploy(admin, project(t, { ...packages, 'f.ts': source }), 'f.ts');
  t.strictSame(
    [bundle.manifest, bundle.version, await admin.call('pure', 'hi')],
    [undefined, deeper.version, 'hi!'],
  );
});

t.test('a package never exists twice', async (t) => {
  const counter = (name) =>
    packageAt(
      `node_modules/${name}`,
      {},
      { 'index.js': `${STRICT} let n = 0; module.exports = () => ++n;`, 'unused.js': '' },
    );
  const top = `import a from 'a'; import b from 'b'; import viaPure from 'pure'; import viaSloppy from 'sloppy';
    import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`;
  const files = {
    ...counter('a'),
    ...counter('b'),
    ...packageAt('node_modules/pure', {}, { 'index.js': `${STRICT} module.exports = require('a');` }),
    ...packageAt(
      'node_modules/sloppy',
      {},
      { 'index.js': "undeclared = require('a'); module.exports = undeclared;" },
    ),
    'f.ts': moduleWith('counts', top, "[a(), viaPure(), viaSloppy(), b(), require('b')()].join()"),
  };
  const bundle = await deploy(admin, project(t, files), 'f.ts');
  t.equal(await admin.call('counts', ''), '1,2,3,1,2');
  t.notOk(
    pathsOf(bundle).some((path) => path.includes('unused')),
    'a package that can be traced does not ship whole',
  );
});

t.test('packages that are loaded by computed names ship with what they may load', async (t) => {
  const top = `import pick from 'picker'; import { createRequire } from 'node:module'; import { readFileSync } from 'node:fs';
    const load = createRequire(import.meta.url);`;
  const row =
    "[pick(s), readFileSync(load.resolve('tables/a.csv')), (await import(s.replace('driver', 'extra'))).default].join()";
  const files = {
    ...packageAt(
      'node_modules/picker',
      { peerDependencies: { driver: '1' } },
      { 'index.js': `${STRICT} module.exports = (name) => require(name);` },
    ),
    ...packageAt(
      'node_modules/driver',
      { dependencies: { deep: '1' } },
      { 'index.js': "module.exports = require('deep');" },
    ),
    ...packageAt('node_modules/deep', {}, { 'index.js': "module.exports = 'deep';" }),
    ...packageAt(
      'node_modules/extra',
      { dependencies: { more: '1' } },
      { 'index.js': "module.exports = require('more');" },
    ),
    ...packageAt('node_modules/more', {}, { 'index.js': "module.exports = 'more';" }),
    ...packageAt('node_modules/tables', {}, { 'a.csv': 'table' }),
    'f.ts': moduleWith('computed', top, row.replace("'extra'", "'artxe'.split('').reverse().join('')")),
  };
  const folder = project(t, files);
  await deploy(admin, folder, 'f.ts', { include: [join(folder, 'node_modules/extra')] });
  t.equal(await admin.call('computed', 'driver'), 'deep,table,more');
  t.matchStrict(
    (await failureOf(admin.call('computed', 'absent'))).message,
    /Cannot find module 'absent'[^]*--include/,
  );
});

t.test(
  "a shipped package runs in its turn, with the worker's Arrow and SDK, and takes no .env along",
  async (t) => {
    const top =
      "import './first'; import * as lib from 'lib'; import old from 'old'; import { Utf8 } from 'apache-arrow';";
    const files = {
      ...packageAt(
        'node_modules/lib',
        { type: 'module' },
        {
          'index.js': `import { existsSync } from 'node:fs'; import { resolve } from 'node:path';
        export { Utf8 } from 'apache-arrow/type'; export { types } from 'flight-udf'; export { compareTypes } from 'apache-arrow/util/x';
        export const seen = [globalThis.first, ...['.env', 'notes.txt'].map((name) => existsSync(name))];
        export const paths = [resolve(process.cwd(), '.env'), resolve(process.cwd(), 'notes.txt')];`,
        },
      ),
      ...packageAt('node_modules/old', {}, { 'index.js': "module.exports = require('apache-arrow');" }),
      ...packageAt(
        'node_modules/old/node_modules/apache-arrow',
        { version: '9.0.0' },
        { 'index.js': "module.exports = 'nine';" },
      ),
      'first.ts': "globalThis.first = 'first';",
      '.env': 'A=1',
      'notes.txt': '',
      'f.ts': moduleWith(
        'hosted',
        top,
        '[lib.Utf8 === Utf8, lib.types === types, typeof lib.compareTypes, lib.seen, old].join()',
      ),
    };
    await deploy(admin, project(t, files), 'f.ts');
    t.equal(await admin.call('hosted', ''), 'true,true,function,first,false,false,nine');
  },
);

t.test('packages that only a compiler can load are compiled, with their files', async (t) => {
  const read =
    "import { readFileSync } from 'node:fs'; export default readFileSync(new URL('./word.txt', import.meta.url), 'utf8');";
  const files = {
    ...packageAt(
      'packages/typed',
      { main: 'src/index.ts' },
      {
        'src/index.ts':
          "import add from 'adder'; import word from './read'; export const typed: string = word + add(2, 2);",
        'src/read.ts': read,
        'src/word.txt': 'typed',
      },
    ),
    ...adderAt('packages/typed/node_modules/adder'),
    'node_modules/typed': linkTo('../packages/typed'),
    ...packageAt(
      'node_modules/loose',
      { module: 'main.js' },
      { 'main.js': "export { default } from './read';", 'read.js': read, 'word.txt': 'loose' },
    ),
    'packages/app/f.ts': moduleWith(
      'compiled',
      "import { typed } from 'typed'; import loose from 'loose';",
      'typed + loose',
    ),
  };
  await deploy(admin, project(t, files), 'packages/app/f.ts');
  t.equal(await admin.call('compiled', ''), 'typed4loose');
});

t.test('so are ES packages whose imports of CommonJS only a compiler accepts', async (t) => {
  const esm = (name, code) => packageAt(`node_modules/${name}`, { type: 'module' }, { 'index.js': code });
  const files = {
    ...packageAt(
      'node_modules/dash',
      {},
      {
        'index.js': "var all = module.exports; all['named'] = 'named';",
        'get.js': "module.exports = 'get';",
      },
    ),
    ...esm('short', "export { default } from 'dash/get';"),
    ...esm('named', "import { named } from 'dash'; export default named;"),
    ...esm('outer', "export { default } from 'named';"),
    'f.ts': moduleWith('lenient', "import a from 'short'; import b from 'outer';", 'a + b'),
  };
  await deploy(admin, project(t, files), 'f.ts');
  t.equal(await admin.call('lenient', ''), 'getnamed');
});

t.test('a bundle over the limit is refused with its largest parts', async (t) => {
  const files = { ...zonesAt('node_modules/zones'), ...adderAt('node_modules/adder') };
  const folder = project(t, { ...files, 'f.ts': moduleWith('f', "import 'zones';", 's') });
  truncateSync(join(folder, 'node_modules/zones/data/oslo'), 3 * 2 ** 30);
  t.matchStrict(await failureOf(bundleOf(join(folder, 'f.ts'))), {
    message: /too large.*2GB.*"node_modules\/zones" \(3GB\)/,
  });
});
