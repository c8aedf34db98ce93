import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { flightUdf } from './paths.js';
import { ScriptError, start } from './processes.js';

/** The environment without the user's own flight-udf settings, which are meant for another server. */
export const neutralEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('FLIGHT_UDF_')),
);

/**
 * Serves modules on a free port until the script ends, and returns the address.
 * @param {string[]} modules
 * @returns {Promise<string>}
 */
export function serve(modules) {
  const dataDir = mkdtempSync(join(tmpdir(), 'flight-udf-'));
  process.on('exit', () => rmSync(dataDir, { recursive: true, force: true }));
  const command = [...flightUdf, 'serve', '--listen', '127.0.0.1:0', '--data-dir', dataDir, ...modules];
  const { child, ended } = start(command, { env: neutralEnv, stdio: ['ignore', 'pipe', 'inherit'] });
  return new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      const { msg, address } = JSON.parse(line);
      if (msg === 'listening') resolve(address);
    });
    ended.then((code) => reject(new ScriptError(`The server ended before it listened (${code}).`)));
  });
}
