// Answers the rows whose results are cached, has the function answer the others, and caches those as they come.
import { createHash } from 'node:crypto';
import type { DataType, Field } from 'apache-arrow';
import {
  Budget,
  ColumnPacker,
  Runs,
  copyRows,
  rowFingerprint,
  sliceRows,
  toVector,
} from '../../columns/index.js';
import type { Column } from '../../columns/index.js';
import { services, type Policy } from '../calls/index.js';
import { columnFault } from '../errors.js';
import type { ColumnarValue } from '../types/index.js';
import type { HostedEvaluateArgs, ScalarFunction } from './contract.js';
import { takeArguments } from './shared-rows.js';

/** Begins every key. Changing how keys or values are encoded must change it, so that older entries are missed. */
const ENCODING = 'flight-udf result 1\n';
const KEYS_AT_ONCE = 1024;
/** The rest of a larger batch is left to later slices, so that no turn looks up far more rows than it can run. */
const ROWS_IN_A_TURN = 16 * KEYS_AT_ONCE;

const packers = new WeakMap<Policy, ColumnPacker>();

/** A row has the same key whether an argument came as a column or as a scalar, and in whatever encoding. */
function keyMaker(args: readonly ColumnarValue[]): (row: number) => Buffer {
  const fingerprints = args.map(({ kind, vector }) => {
    const fingerprint = rowFingerprint(vector.data[0] as Column);
    if (kind === 'array') return fingerprint;
    const constant = fingerprint(0);
    return () => constant;
  });
  return (row) => {
    const hash = createHash('sha256').update(ENCODING);
    for (const fingerprint of fingerprints) hash.update(fingerprint(row), 'latin1');
    return hash.digest();
  };
}

/** Each row's key, and its result as a column of one row if it has one. */
async function lookUp(
  { args, rowCount, signal, turn }: HostedEvaluateArgs,
  policy: Policy,
  packer: ColumnPacker,
): Promise<{ keys: Buffer[]; found: (Column | undefined)[] }> {
  const keyOf = keyMaker(args);
  const rows = turn ? Math.min(rowCount, ROWS_IN_A_TURN) : rowCount;
  const keys: Buffer[] = [];
  const found: (Column | undefined)[] = [];
  turn?.watch([]);
  for (let start = 0; start < rows; start += KEYS_AT_ONCE) {
    for (let row = start; row < Math.min(start + KEYS_AT_ONCE, rows); row++) keys.push(keyOf(row));
    const values = await services.findResults(policy, Buffer.concat(keys.slice(start)));
    signal.throwIfAborted();
    for (const value of values) found.push(value && packer.unpack(value));
  }
  return { keys, found };
}

/** `evaluate` gets a call of the rows that have no cached result, and must give a checked result. */
export async function evaluateWithCache(
  fn: ScalarFunction,
  call: HostedEvaluateArgs,
  { policy, ttlMs }: { readonly policy: Policy; readonly ttlMs: number },
  evaluate: (call: HostedEvaluateArgs) => ColumnarValue | Promise<ColumnarValue>,
): Promise<ColumnarValue> {
  const { args, callerRows, signal, stopAt, turn } = call;
  const field = fn.returnField as Field<DataType>;
  const packer = packers.get(policy) ?? new ColumnPacker(field);
  packers.set(policy, packer);

  const { keys, found } = await lookUp(call, policy, packer);
  const missing = Int32Array.from(found.flatMap((column, row) => (column ? [] : [row])));
  const rest: HostedEvaluateArgs = {
    args: takeArguments(args, missing, new Budget()),
    rowCount: missing.length,
    signal,
    nulled: { rows: [] },
    callerRows: missing.map((row) => callerRows?.[row] ?? row),
    callee: fn,
    turn,
    stopAt(rowCount, overlaps) {
      rest.rowCount = rowCount;
      stopAt?.(missing.at(rowCount) ?? found.length, overlaps);
    },
    keep(rows, results) {
      const values = rows.map((_, index) => packer.pack(sliceRows(results, index, 1, new Budget())));
      services.keepResults(policy, Buffer.concat(rows.map((row) => keys[missing[row]])), values, ttlMs);
    },
  };
  const fresh = missing.length > 0 ? await evaluate(rest) : undefined;
  if (call.rowCount > found.length) stopAt?.(found.length);
  call.nulled.errorClass = rest.nulled.errorClass;
  for (const row of rest.nulled.rows) call.nulled.rows.push(missing[row]);
  if (call.rowCount > rest.rowCount) services.count({ cacheHits: call.rowCount - rest.rowCount });

  const budget = new Budget();
  const sources = fresh ? [fresh.vector.data[0] as Column] : [];
  const runs = new Runs(budget);
  for (let row = 0, freshRow = 0; row < call.rowCount; row++) {
    const cached = found[row];
    if (cached) runs.add(sources.push(cached) - 1, 0, 1);
    else runs.add(0, fresh?.kind === 'scalar' ? 0 : freshRow++, 1);
  }
  try {
    return { kind: 'array', vector: toVector(copyRows(field.type, sources, runs, budget)) };
  } catch (error) {
    throw columnFault(error, 'bad_result', `${fn.name} returned`, callerRows);
  }
}
