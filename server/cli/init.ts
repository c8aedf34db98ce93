import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import type { Command } from 'commander';
import { projectFiles } from './init-template.js';
import { addExamples } from './options.js';
import { print, printWarning } from './output.js';
import { ownOrigin, ownVersion } from './own-package.js';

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

function init(folder: string, { sdk = ownOrigin() }: { sdk?: string }): void {
  const files = Object.entries(projectFiles(packageName(folder), sdk ?? `^${ownVersion}`));
  const existing = files.flatMap(([name]) => (existsSync(join(folder, name)) ? name : []));
  const inTheWay = existing.filter((name) => !OPTIONAL_FILES.has(name));
  if (inTheWay.length > 0) {
    throw new Error(
      `${inTheWay.join(', ')} already in ${resolve(folder)}, so nothing was written: name a new folder`,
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

export function addInitCommand(program: Command): void {
  const command = program
    .command('init')
    .description('make a small project with a function and its test')
    .argument('[folder]', 'where', '.')
    .option(
      '--sdk <spec>',
      'where npm gets flight-udf: a version, tarball or git URL (default: as this copy came)',
    )
    .action(init);
  addExamples(command, 'flight-udf init my-functions');
}
