import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { addExamples } from '../options.js';
import { print, printWarning } from '../output.js';

const SAMPLE_MODULE = `import { scalarFunction, types } from 'flight-udf';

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

const SAMPLE_TEST = `import assert from 'node:assert/strict';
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

const SAMPLE_README = `# SQL functions

\`\`\`sh
npm install
npm test                      # type-checks, and runs functions.test.ts
npx flight-udf serve          # in another terminal
npm run dev                   # registers functions.ts, and again at each save
npx flight-udf call shout hello
\`\`\`
`;

const jsonFile = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`;

/** The files of a new project, by name. `sdk` is where npm gets flight-udf. */
function projectFiles(name: string, sdk: string): Record<string, string> {
  return {
    'package.json': jsonFile({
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
    'tsconfig.json': jsonFile({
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
    'functions.ts': SAMPLE_MODULE,
    'functions.test.ts': SAMPLE_TEST,
    'README.md': SAMPLE_README,
    '.gitignore': 'node_modules/\ndist/\n.env\n.flight-udf/\n',
  };
}

interface Manifest {
  readonly version: string;
  readonly dependencies?: Record<string, string | undefined>;
  readonly devDependencies?: Record<string, string | undefined>;
}

const packageRoot = resolve(fileURLToPath(new URL('../../..', import.meta.url)));
const readManifest = (folder: string): Manifest =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;

/** Where this copy came from, as npm spells it: a checkout, a tarball, a git URL or a range of versions. */
function ownOrigin(): string | undefined {
  if (basename(dirname(packageRoot)) !== 'node_modules') return `file:${packageRoot}`;
  const installer = dirname(dirname(packageRoot));
  if (!existsSync(join(installer, 'package.json'))) return undefined;
  const { dependencies, devDependencies } = readManifest(installer);
  const origin = dependencies?.['flight-udf'] ?? devDependencies?.['flight-udf'];
  return origin?.startsWith('file:') ? `file:${resolve(installer, origin.slice('file:'.length))}` : origin;
}

/** Somebody's own version of these serves as well as ours. */
const OPTIONAL_FILES = new Set(['README.md', '.gitignore']);

function packageName(folder: string): string {
  const words = basename(resolve(folder))
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .match(/[a-z0-9]+/g);
  const name = words?.join('-').slice(0, 100);
  return name === undefined || name === 'flight-udf' ? 'functions' : name;
}

function writeProject(folder: string, { sdk = ownOrigin() }: { sdk?: string }): void {
  const files = Object.entries(
    projectFiles(packageName(folder), sdk ?? `^${readManifest(packageRoot).version}`),
  );
  const existing = files.flatMap(([name]) => (existsSync(join(folder, name)) ? name : []));
  const conflicting = existing.filter((name) => !OPTIONAL_FILES.has(name));
  if (conflicting.length > 0) {
    throw new Error(
      `${conflicting.join(', ')} already in ${resolve(folder)}, so nothing was written: name a new folder`,
    );
  }
  mkdirSync(folder, { recursive: true });
  for (const [name, contents] of files) {
    if (!existing.includes(name)) writeFileSync(join(folder, name), contents, { flag: 'wx' });
  }
  print(`made a project in ${resolve(folder)}. There:\n  npm install\n  npm test\n  npm run register`);
  if (existing.includes('.gitignore'))
    printWarning('your .gitignore was kept: add .flight-udf/ and .env, which hold secrets');
  if (sdk === undefined)
    printWarning('if you installed flight-udf from a tarball or git URL, `npm install` that there too');
}

/** Adds `flight-udf init`, which writes a small project with a function and its test. */
export default function addInitCommand(program: Command): void {
  const command = program
    .command('init')
    .description('make a small project with a function and its test')
    .argument('[folder]', 'where', '.')
    .option(
      '--sdk <spec>',
      'where npm gets flight-udf: a version, tarball or git URL (default: as this copy came)',
    )
    .action(writeProject);
  addExamples(command, 'flight-udf init my-functions');
}
