// Whatever the first release exported, and every command and flag that it had, is still there.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { createProgram } from '../../server/cli/commands/index.js';
import { root } from '../support/server.js';
import { buildRelease, unlessInHistory } from './release.js';

t.setTimeout(600_000);

const load = (folder, path) => import(pathToFileURL(join(folder, path)).href);

/** A line for each entry point and export of a built package, and for each member of an exported object. */
async function exportsOf(folder) {
  const { bin, exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const lines = [...Object.keys(bin).map((name) => `bin ${name}`), ...Object.keys(exports)];
  for (const [entry, target] of Object.entries(exports)) {
    if (!target.default) continue;
    for (const [name, value] of Object.entries(await load(folder, target.default))) {
      lines.push(`${entry} ${name}: ${typeof value}`);
      for (const [member, inner] of Object.entries(value))
        lines.push(`${entry} ${name}.${member}: ${typeof inner}`);
    }
  }
  return lines;
}

/** A line for each command, argument, flag and choice, with all that a script can depend on. */
function flagsOf(command, path = command.name()) {
  return [
    path,
    ...command.registeredArguments.map(
      ({ required, variadic, defaultValue }, index) =>
        `${path} argument ${index} ${JSON.stringify({ required, variadic, defaultValue })}`,
    ),
    ...command.options.flatMap(
      ({ short, long, required, mandatory, envVar, defaultValue, argChoices = [] }) => [
        `${path} ${long} ${JSON.stringify({ short, takesValue: required, mandatory, envVar, defaultValue })}`,
        ...argChoices.map((choice) => `${path} ${long} ${choice}`),
      ],
    ),
    ...command.commands.flatMap((sub) => flagsOf(sub, `${path} ${sub.name()}`)),
  ];
}

const missingFrom = (ours, theirs) => theirs.filter((line) => !ours.includes(line));

t.test('the package exports all that the first release did', { skip: unlessInHistory }, async (t) => {
  const theirs = await exportsOf(await buildRelease());
  const known = ['. scalarFunction: function', '. types.utf8: object', './testing callRow: function'];
  t.strictSame(missingFrom(theirs, known), [], "the release's exports were read");
  t.strictSame(missingFrom(await exportsOf(root), theirs), []);
});

t.test(
  'every command keeps its arguments, flags, variables and defaults',
  { skip: unlessInHistory },
  async (t) => {
    const release = await load(await buildRelease(), 'dist/cli/program.js');
    const theirs = flagsOf(release.createProgram());
    const known = ['flight-udf token revoke', 'flight-udf describe --for databend'];
    t.strictSame(missingFrom(theirs, known), [], "the release's commands were read");
    t.strictSame(missingFrom(flagsOf(await createProgram()), theirs), []);
  },
);
