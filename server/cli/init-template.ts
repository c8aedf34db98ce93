const FUNCTIONS = `import { scalarFunction, types } from 'flight-udf';

// SELECT shout('hello')
export const shout = scalarFunction({
  name: 'shout',
  description: 'The text in capitals.',
  args: { text: types.utf8 },
  returns: types.utf8,
  volatility: 'immutable',
  skipNulls: true,
  row: (text) => text.toUpperCase(),
});
`;

const TEST = `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { callRow } from 'flight-udf/testing';
import { shout } from './functions.js';

test('shout gives capitals', async () => {
  assert.equal(await callRow(shout, 'hello'), 'HELLO');
});

test('shout gives NULL for NULL', async () => {
  assert.equal(await callRow(shout, null), null);
});
`;

const README = `# SQL functions

\`\`\`sh
npm install
npm test                      # type-checks, and runs functions.test.ts
npx flight-udf serve          # in another terminal
npm run dev                   # registers functions.ts, and again at each save
npx flight-udf call shout hello
\`\`\`
`;

const json = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`;

/** The files of a new project, by name. `sdk` is where npm gets flight-udf. */
export function projectFiles(name: string, sdk: string): Record<string, string> {
  return {
    'package.json': json({
      name,
      private: true,
      type: 'module',
      scripts: {
        test: 'tsc && node --enable-source-maps --test dist/functions.test.js',
        register: 'flight-udf register functions.ts',
        dev: 'flight-udf register functions.ts --watch',
      },
      devDependencies: { '@types/node': '^20', 'flight-udf': sdk, typescript: '~5.9' },
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'ES2023',
        module: 'NodeNext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        sourceMap: true,
        rootDir: '.',
        outDir: 'dist',
      },
    }),
    'functions.ts': FUNCTIONS,
    'functions.test.ts': TEST,
    'README.md': README,
    '.gitignore': 'node_modules/\ndist/\n.env\n.flight-udf/\n',
  };
}
