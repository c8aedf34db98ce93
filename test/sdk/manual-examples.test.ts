// Compiles the examples of the pages for authors, with the tests of inferred types, and then runs the examples.
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import ts from 'typescript';
import { callRow } from '../../server/sdk/testing.js';
import { fixture, root, tempDir } from '../support/server.js';

// The compiler is slow on a busy machine.
t.setTimeout(180_000);

const page = ['functions', 'slow-functions']
  .map((name) => readFileSync(join(root, `docs/${name}.md`), 'utf8'))
  .join('');
const examples = [...page.matchAll(/^```ts\n(\/\/ (\S+)\.ts\n.*?)^```$/gms)].map(([, code, name]) => ({
  code,
  name,
}));

const project = tempDir(t);
mkdirSync(join(project, 'node_modules'));
symlinkSync(root, join(project, 'node_modules/flight-udf'));
for (const name of ['apache-arrow', '@types']) {
  symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name));
}
writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
for (const { name, code } of examples) writeFileSync(join(project, `${name}.ts`), code);
copyFileSync(fixture('rows/inference.ts'), join(project, 'inference.ts'));

t.test(
  'the examples compile, types are inferred, and wrong ones do not compile',
  { timeout: 180_000 },
  async (t) => {
    t.equal(examples.length, page.match(/^```ts$/gm).length, 'every example has a file name');
    const files = ['inference', ...examples.map(({ name }) => name)].map((name) =>
      join(project, `${name}.ts`),
    );
    const program = ts.createProgram(files, {
      strict: true,
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      typeRoots: [join(project, 'node_modules/@types')],
      types: ['node'],
      // The sources, since a quick build writes no declarations.
      paths: {
        'flight-udf': [join(root, 'server/sdk/index.ts')],
        'flight-udf/testing': [join(root, 'server/sdk/testing.ts')],
      },
    });
    const host = { getCanonicalFileName: String, getCurrentDirectory: () => project, getNewLine: () => '\n' };
    for (const file of files.map((name) => program.getSourceFile(name))) {
      const faults = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
      t.equal(ts.formatDiagnostics(faults, host), '');
      program.emit(file);
    }
  },
);

t.test('the examples run', async (t) => {
  const answers = { '/a%2Fb': '12', '/1%20High%20St': 'AB1 2CD', '/sentiment': '[0.5]' };
  let isBusy = true;
  const stock = createServer(({ url }, response) => {
    if (url.includes('High') && isBusy) [response.statusCode, isBusy] = [429, false];
    response.end(answers[url] ?? '0');
  });
  await once(stock.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => stock.close());
  process.env.STOCK_URL = process.env.GEOCODER_URL = `http://127.0.0.1:${stock.address().port}/`;
  process.env.SENTIMENT_URL = `${process.env.STOCK_URL}sentiment`;

  const cases = {
    abbreviate: [['😀😀😀', 2], '😀😀'],
    order_total: [
      [
        [
          { quantity: 3, cents: 250n },
          { quantity: 1, cents: null },
        ],
      ],
      '7.50',
    ],
    month_start: [[-1n], -31n * 86_400n * 10n ** 9n],
    host_of: [['no URL'], null],
    in_stock: [['a/b'], 12],
    postcode: [['1 High St'], 'AB1 2CD'],
    sentiment: [['good'], 0.5],
    cos_degrees: [[360], 1],
  };
  for (const { name } of examples) {
    for (const fn of Object.values(await import(pathToFileURL(join(project, `${name}.js`))))) {
      const [args, expected] = cases[fn.name];
      t.equal(await callRow(fn, ...args), expected, fn.name);
    }
  }
});
