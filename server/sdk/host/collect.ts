import { CallError } from '../call-error.js';
import type { ScalarFunction } from '../contract.js';
import { checkDeclaration } from '../declaration.js';
import { describeThrown } from '../thrown.js';

type Members = Record<string, unknown>;

const HALLMARKS = ['evaluate', 'argFields', 'returnField', 'volatility'];

const isObject = (value: unknown): value is Members => typeof value === 'object' && value !== null;

/** The options of the row form, exported without the call that makes a function of them. */
const isBareRowForm = (value: Members): boolean =>
  typeof value.row === 'function' && 'returns' in value && !('evaluate' in value);

/** Loose on purpose: a function with a member missing must be reported, not skipped. */
function looksLikeFunction(value: unknown): value is Members {
  if (!isObject(value) || Array.isArray(value)) return false;
  const hallmarks = HALLMARKS.filter((key) => key in value).length;
  return hallmarks >= 2 || (hallmarks === 1 && typeof value.name === 'string') || isBareRowForm(value);
}

/** Adds what looks like a function among `exports`, with the name that it was exported under. */
function gather(exports: Members, found: Map<unknown, string>, defaultsToOpen: number): void {
  for (const [key, value] of Object.entries(exports)) {
    if (looksLikeFunction(value)) {
      found.set(value, key);
    } else if (Array.isArray(value)) {
      if (value.some(looksLikeFunction)) value.forEach((item, index) => found.set(item, `${key}[${index}]`));
    } else if (key === 'default' && defaultsToOpen > 0 && isObject(value)) {
      gather(value, found, defaultsToOpen - 1);
    }
  }
}

function checked(candidate: unknown, exportedAs: string): ScalarFunction {
  try {
    if (isObject(candidate) && isBareRowForm(candidate)) {
      throw new CallError('bad_module', 'a declaration with `row` must be passed to scalarFunction()');
    }
    checkDeclaration(candidate);
    return candidate;
  } catch (error) {
    throw new CallError('bad_module', `export ${exportedAs}: ${describeThrown(error).message}`);
  }
}

function findCandidates(exports: Members): Map<unknown, string> {
  const found = new Map<unknown, string>();
  try {
    // CommonJS exports are seen under `default`, and those of a compiled ES module have a `default` of their own.
    gather(exports, found, 2);
    if (found.size === 0 && looksLikeFunction(exports)) found.set(exports, 'default');
  } catch (thrown) {
    const { errorClass, message } = describeThrown(thrown);
    throw new CallError('bad_module', `reading the module's exports threw ${errorClass}: ${message}`, {
      errorClass,
      cause: thrown,
    });
  }
  return found;
}

/** A module's functions: its exports that are one, or an array of them. Fails with `bad_module`. */
export function collectFunctions(exports: Members): ScalarFunction[] {
  const exportsByName = new Map<string, string>();
  const functions = Array.from(findCandidates(exports), ([candidate, exportedAs]) => {
    const fn = checked(candidate, exportedAs);
    const other = exportsByName.get(fn.name);
    if (other !== undefined) {
      throw new CallError(
        'bad_module',
        `two functions are named ${fn.name} (exports ${other} and ${exportedAs}); rename one`,
      );
    }
    exportsByName.set(fn.name, exportedAs);
    return fn;
  });
  if (functions.length > 0) return functions;
  throw new CallError(
    'bad_module',
    'the module exports no functions; export the result of scalarFunction(), an object or class instance that ' +
      'implements ScalarFunction, or an array of them',
  );
}
