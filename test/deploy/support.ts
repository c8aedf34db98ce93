// Modules written on the spot, and the admin actions without the cost of a process for each command.
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { bundleModules } from '../../server/bundler/index.js';
import { callOnce } from '../../server/cli/call/index.js';
import { parseAddress } from '../../server/protocol/index.js';
import { ask, uploadBundle, FlightClient } from '../../server/remote/index.js';
import { tempDir } from '../support/server.js';

export const IMPORTS = "import { scalarFunction, types } from 'flight-udf';\n";

/** The declaration of a function of no arguments that gives the text `expression`. */
export const declare = (name, expression, returns = 'types.utf8') =>
  `scalarFunction({ name: '${name}', args: {}, returns: ${returns}, volatility: 'stable', row: () => ${expression} })`;

/** A module whose functions each give their fixed text. */
export const moduleOf = (texts) =>
  `${IMPORTS}export default [${Object.entries(texts).map(([name, text]) => declare(name, JSON.stringify(text)))}];\n`;

/** A module whose functions give the setting SECRET after a label. */
export const secretReader = (names, label = '') =>
  `${IMPORTS}export default [${names.map((name) => declare(name, `'${label}' + process.env.SECRET`))}];\n`;

/** Returns a function that writes a file in a new folder, and gives its path. */
export function fileWriter(t) {
  const folder = tempDir(t);
  return (name, contents) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), contents);
    return join(folder, name);
  };
}

export const adminToken = ({ dataDir }) => readFileSync(join(dataDir, 'admin-token'), 'utf8').trim();

/** Every file of a folder with its contents. */
export function contentsOf(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map((entry) => join(entry.parentPath ?? entry.path, entry.name)).sort();
  return Object.fromEntries(paths.map((path) => [path, readFileSync(path, 'utf8')]));
}

export function connectTo(t, server, options = { token: adminToken(server) }) {
  const client = new FlightClient(parseAddress(server.address), options);
  t.teardown(() => client.close());
  const send = async (action, paths, request) => {
    const bundles = await bundleModules([paths].flat());
    for (const bundle of bundles) await uploadBundle(client, bundle);
    const modules = bundles.map(({ version, source }) => ({ version, source }));
    return (await ask(client, action, { modules, ...request })).functions;
  };
  return {
    client,
    ask: (action, request = {}) => ask(client, action, request),
    register: (paths, request) => send('register', paths, request),
    stage: (paths, request) => send('stage', paths, request),
    call: async (name, ...args) => (await callOnce(client, name, args, {})).value,
    names: async () => (await ask(client, 'functions', {})).functions.map(({ name }) => name),
  };
}

/** Resolves with the error, and fails if there is none. */
export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`expected a failure, got ${JSON.stringify(value)}`)),
    (error) => error,
  );
