// Where the built programs and the installed tools are.
import { join, resolve } from 'node:path';
import { root } from './processes.js';

export const cache = join(root, '.cache');
export const client = join(root, 'client');
export const flightUdf = [process.execPath, join(root, 'dist/flight-udf.js')];
export const datasets = join(cache, 'datasets/node_modules/vega-datasets/data');

/** The tap files that start no server. */
export const unitTestFolders = ['test/unit', 'test/rows', 'test/wire'];

// Absolute, because cargo and the tests run in different folders.
export const cargoTarget = resolve(root, process.env.CARGO_TARGET_DIR || 'client/target');

/**
 * @param {string} name
 * @param {'debug' | 'release'} [profile]
 */
export const rustBinary = (name, profile = 'debug') => join(cargoTarget, profile, name);

/** @param {string} name */
export const nodeTool = (name) => join(root, 'node_modules/.bin', name);

/** @param {'venv' | 'venv-peers'} [venv] */
export const venvPython = (venv = 'venv') => join(cache, venv, 'bin/python');
