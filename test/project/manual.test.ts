// Keeps the manual in step with the repository: its links, the files that it names, and its table of commands.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { createProgram } from '../../server/cli/commands/index.js';
import { root } from '../support/files.js';

const pagesIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const pages = [...pagesIn('.'), ...pagesIn('docs')];

const proseOf = (page) => readFileSync(join(root, page), 'utf8').replace(/^ *```.*?^ *```$/gms, '');
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, capture]) => capture);

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  captures(proseOf(page), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function resolves(page, link) {
  const [path, anchor] = link.split('#');
  const target = path === '' ? page : join(dirname(page), path);
  return existsSync(join(root, target)) && (!anchor || anchorsOf(target).includes(anchor));
}

t.test('every link leads to a file, and to a heading if it names one', async (t) => {
  for (const page of pages) {
    const links = captures(proseOf(page), /\]\((?!https?:)([^)]+)\)/g);
    const broken = links.filter((link) => !resolves(page, link));
    t.strictSame(broken, [], page);
  }
});

t.test('every source file that a page names exists', async (t) => {
  for (const page of pages) {
    // A path with a capital letter or a star is a pattern, and client/target is made by the build.
    const paths = captures(
      proseOf(page),
      /`((?:server|client|test|scripts|bench|proto|docs)\/[a-z\d_./-]*)`/g,
    );
    const missing = paths.filter(
      (path) => !path.startsWith('client/target') && !existsSync(join(root, path)),
    );
    t.strictSame(missing, [], page);
  }
});

t.test('the README links to every page', async (t) => {
  const linked = captures(proseOf('README.md'), /\]\(([^)#]+)/g);
  const unlinked = pages.filter((page) => page !== 'README.md' && !linked.includes(page));
  t.strictSame(unlinked, []);
});

t.test('the table of commands lists every command', async (t) => {
  const [section] = captures(proseOf('docs/deploying.md'), /^## Commands$(.*?)^#/gms);
  const commands = (await createProgram()).commands.map((command) => command.name());
  t.strictSame(captures(section, /^\| `([a-z-]+)/gm).sort(), [...commands, 'help'].sort());
});
