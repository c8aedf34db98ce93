// Imports a bundle, finds its functions and sets them up.
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { setEnvironmentData } from 'node:worker_threads';
import * as arrow from 'apache-arrow';
import {
  HOST_KEY,
  UdfError,
  damagedBundle,
  describeThrown,
  isUdfError,
  type LoadRequest,
} from '../protocol/index.js';
import * as sdk from '../sdk/index.js';
import { enterBatch, leaveBatch } from './batch.js';
import type { HostedFunction } from './hosted-function.js';
import { hostScalarFunction } from './scalar/index.js';

/** How each kind of function is checked and hosted, by the `kind` in its declaration. */
const KINDS = new Map<unknown, (declaration: unknown) => HostedFunction>([['scalar', hostScalarFunction]]);

type Exports = Record<string, unknown>;

const HALLMARKS = ['evaluate', 'argFields', 'returnField', 'volatility'];

const isObject = (value: unknown): value is Exports => typeof value === 'object' && value !== null;

/** The options of the row form, exported without the call that makes a function of them. */
const isBareRowForm = (value: Exports): boolean =>
  typeof value.row === 'function' && 'returns' in value && !('evaluate' in value);

/** Loose on purpose: a function with a member missing must be reported, not skipped. */
function looksLikeFunction(value: unknown): value is Exports {
  if (!isObject(value) || Array.isArray(value)) return false;
  const hallmarks = HALLMARKS.filter((key) => key in value).length;
  return hallmarks >= 2 || (hallmarks === 1 && typeof value.name === 'string') || isBareRowForm(value);
}

/** Adds what looks like a function among `exports`, with the name that it was exported under. */
function gatherCandidates(exports: Exports, found: Map<unknown, string>, defaultsToOpen: number): void {
  for (const [key, value] of Object.entries(exports)) {
    if (looksLikeFunction(value)) {
      found.set(value, key);
    } else if (Array.isArray(value)) {
      if (value.some(looksLikeFunction)) value.forEach((item, index) => found.set(item, `${key}[${index}]`));
    } else if (key === 'default' && defaultsToOpen > 0 && isObject(value)) {
      gatherCandidates(value, found, defaultsToOpen - 1);
    }
  }
}

function hostCandidate(candidate: unknown, exportedAs: string): HostedFunction {
  try {
    if (isObject(candidate) && isBareRowForm(candidate)) {
      throw new UdfError('bad_module', 'a declaration with `row` must be passed to scalarFunction()');
    }
    // Without a kind it is a scalar function, whose check also refuses a kind that is unknown.
    const host = KINDS.get(isObject(candidate) ? candidate.kind : undefined) ?? hostScalarFunction;
    return host(candidate);
  } catch (error) {
    throw new UdfError('bad_module', `export ${exportedAs}: ${describeThrown(error).message}`);
  }
}

function findCandidates(exports: Exports): Map<unknown, string> {
  const found = new Map<unknown, string>();
  try {
    // CommonJS exports are seen under `default`, and those of a compiled ES module have a `default` of their
    // own.
    gatherCandidates(exports, found, 2);
    if (found.size === 0 && looksLikeFunction(exports)) found.set(exports, 'default');
  } catch (thrown) {
    const { errorClass, message } = describeThrown(thrown);
    throw new UdfError('bad_module', `reading the module's exports threw ${errorClass}: ${message}`, {
      errorClass,
      cause: thrown,
    });
  }
  return found;
}

/** A module's functions: its exports that are one, or an array of them. Fails with `bad_module`. */
export function collectFunctions(exports: Exports): HostedFunction[] {
  const exportsByName = new Map<string, string>();
  const functions = Array.from(findCandidates(exports), ([candidate, exportedAs]) => {
    const fn = hostCandidate(candidate, exportedAs);
    const other = exportsByName.get(fn.name);
    if (other !== undefined) {
      throw new UdfError(
        'bad_module',
        `two functions are named ${fn.name} (exports ${other} and ${exportedAs}); rename one`,
      );
    }
    exportsByName.set(fn.name, exportedAs);
    return fn;
  });
  if (functions.length > 0) return functions;
  throw new UdfError(
    'bad_module',
    'the module exports no functions; export the result of scalarFunction(), an object or class instance that ' +
      'implements ScalarFunction, or an array of them',
  );
}

async function setUp(fn: HostedFunction): Promise<void> {
  try {
    let pending: unknown;
    enterBatch({ requestId: 0, functionName: fn.name });
    try {
      pending = fn.setup();
    } finally {
      leaveBatch();
    }
    await pending;
  } catch (cause) {
    if (isUdfError(cause)) throw new UdfError('bad_module', cause.message, cause.details);
    const { errorClass, message } = describeThrown(cause);
    throw new UdfError('bad_module', `the setup of ${fn.name} threw ${errorClass}: ${message}`, {
      errorClass,
      cause,
    });
  }
}

/** The file may have changed since the server checked it, and a version must always mean the same code. */
async function verify(bundlePath: string, version: string): Promise<void> {
  const bytes = await readFile(bundlePath).catch(() => '');
  if (createHash('sha256').update(bytes).digest('hex').startsWith(version)) return;
  throw damagedBundle(version);
}

/** Gives bundles the worker's own SDK and Arrow. A thread that the author starts is told where to load them from. */
function supplyHostPackages(): void {
  Object.defineProperty(globalThis, Symbol.for(HOST_KEY), {
    value: { 'apache-arrow': arrow, 'flight-udf': sdk },
  });
  setEnvironmentData(HOST_KEY, {
    worker: process.argv[1],
    'apache-arrow': 'apache-arrow',
    'flight-udf': './sdk/index.js',
  });
}

/** Imports a bundle, with the worker's own SDK and Arrow in place of its imports, and runs every `setup`. */
export async function loadBundle({
  bundlePath,
  bundleRoot,
  version,
}: LoadRequest): Promise<Map<string, HostedFunction>> {
  // The gateway has checked the files of a folder.
  if (bundleRoot === undefined) await verify(bundlePath, version);
  supplyHostPackages();
  process.setSourceMapsEnabled(true);
  const functions = collectFunctions(
    (await import(pathToFileURL(bundlePath).href)) as Record<string, unknown>,
  );
  await Promise.all(functions.map(setUp));
  return new Map(functions.map((fn) => [fn.name, fn]));
}
