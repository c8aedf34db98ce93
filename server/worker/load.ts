import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import * as arrow from 'apache-arrow';
import { CallError } from '../sdk/call-error.js';
import type { ScalarFunction } from '../sdk/contract.js';
import { collectFunctions } from '../sdk/host.js';
import * as sdk from '../sdk/index.js';
import { describeThrown } from '../sdk/thrown.js';
import { enterCall, leaveCall } from './running-call.js';

async function setUp(fn: ScalarFunction): Promise<void> {
  try {
    let pending: unknown;
    enterCall({ id: 0, functionName: fn.name });
    try {
      pending = fn.setup?.();
    } finally {
      leaveCall();
    }
    await pending;
  } catch (cause) {
    if (cause instanceof CallError) throw new CallError('bad_module', cause.message, cause);
    const { errorClass, message } = describeThrown(cause);
    throw new CallError('bad_module', `the setup of ${fn.name} threw ${errorClass}: ${message}`, {
      errorClass,
      cause,
    });
  }
}

/** The file may have changed since the server checked it, and a version must always mean the same code. */
async function verify(bundlePath: string, version: string): Promise<void> {
  const bytes = await readFile(bundlePath).catch(() => '');
  if (createHash('sha256').update(bytes).digest('hex').startsWith(version)) return;
  throw new CallError('bad_module', `its bundle ${version} is damaged or missing: register its module again`);
}

/** Imports a bundle, with the host's own SDK and Arrow in place of its imports, and runs every `setup`. */
export async function loadBundle(bundlePath: string, version: string): Promise<Map<string, ScalarFunction>> {
  await verify(bundlePath, version);
  Object.defineProperty(globalThis, Symbol.for('flight-udf.host'), {
    value: { 'apache-arrow': arrow, 'flight-udf': sdk },
  });
  process.setSourceMapsEnabled(true);
  const functions = collectFunctions(
    (await import(pathToFileURL(bundlePath).href)) as Record<string, unknown>,
  );
  await Promise.all(functions.map(setUp));
  return new Map(functions.map((fn) => [fn.name, fn]));
}
