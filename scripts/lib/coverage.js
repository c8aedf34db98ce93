// Turns the records that test/support/coverage.js writes into a report.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { nodeTool } from './paths.js';
import { root, run } from './processes.js';

const reports = join(root, 'coverage');
const records = join(reports, 'records');

/** Discards the last report, and returns the environment that makes tests write records. */
export function startCoverage() {
  rmSync(reports, { recursive: true, force: true });
  mkdirSync(records, { recursive: true });
  return { COVERAGE_FOLDER: records };
}

/** Writes the pages of coverage/, and returns a summary with a line for each folder of server/. */
export async function reportCoverage() {
  await run([
    ...[nodeTool('c8'), 'report', `--temp-directory=${records}`, `--reports-dir=${reports}`, '--merge-async'],
    ...['--all', '--src=server', '--include=server', '--exclude-after-remap'],
    ...['--reporter=html', '--reporter=json-summary'],
  ]);
  rmSync(records, { recursive: true });

  const { total, ...files } = JSON.parse(readFileSync(join(reports, 'coverage-summary.json'), 'utf8'));
  const folders = new Map();
  for (const [path, { lines }] of Object.entries(files)) {
    const [folder] = relative(join(root, 'server'), path).split(sep);
    const sum = folders.get(folder) ?? { covered: 0, total: 0 };
    folders.set(folder, { covered: sum.covered + lines.covered, total: sum.total + lines.total });
  }
  const describe = ([name, { covered, total }]) =>
    `  ${name.padEnd(10)}${((100 * covered) / total).toFixed(1).padStart(6)}% of ${total} lines`;
  return [
    'Lines of server/ that the tap suite ran in its own processes, in gateways and in commands.',
    'Worker processes, and the cargo and pytest suites, are not measured. Each file is in coverage/index.html.',
    ...[...folders, ['all', total.lines]].map(describe),
  ].join('\n');
}
