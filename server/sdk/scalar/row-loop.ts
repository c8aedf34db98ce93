// V8 learns types for each place in the source. One loop for all functions would see every function and every
// type, and could inline none of them, so each function gets a loop of its own. No name or other text of the
// author's enters it. row-calls.ts does the same work by hand, and tests hold the two equal.
import { DataType } from 'apache-arrow';
import { inlineRead, inlineResults, inlineWrite } from '../../columns/index.js';
import { Cell, NO_ROW } from '../../protocol/index.js';
import { BODY, type RowEvaluation, type RowPlan } from './row-evaluation.js';

/**
 * Runs rows from the first into `evaluation.results`. If one returns a promise it stops and returns that, and
 * the row is `evaluation.results.length`. It also stops there, and returns nothing, when its turn is over.
 */
export type RowLoop = (evaluation: RowEvaluation) => PromiseLike<unknown> | undefined;

/** V8 would otherwise share one compiled loop, and what it has learnt, between equal texts. */
let loopCount = 0;

const bitTest = (bits: string, index: string): string =>
  `(${bits}[${index} >> 3] & (1 << (${index} & 7))) !== 0`;

function readArgument(type: DataType, at: number, mayBeNull: boolean): string {
  const index = `(row & mask${at})`;
  let read = `read${at}${index}`;
  if (inlineRead(type)) {
    read = `values${at} === undefined ? ${read} : inline${at}(values${at}, offsets${at}, itemValid${at}, ${index})`;
  }
  if (mayBeNull) read = `valid${at} === undefined || ${bitTest(`valid${at}`, index)} ? (${read}) : null`;
  return `reading = ${at}; const argument${at} = ${read};`;
}

function writeNull(
  { returnField: { type, nullable } }: RowPlan,
  method: 'push(null)' | 'pushNull()',
): string {
  return nullable && !DataType.isUnion(type)
    ? 'column.markNull(row); writer.skip(row);'
    : `column.length = row; column.${method}; column.length = rowCount;`;
}

/** The loop holds this twice, so that rows without NULLs pass their numbers unboxed. */
function runRow(plan: RowPlan, mayBeNull: boolean): string {
  return `
    ${plan.argFields.map(({ type }, at) => readArgument(type, at, mayBeNull)).join('\n')}
    reading = -1;
    let value;
    try {
      value = context[BODY](${plan.argFields.map((_, at) => `argument${at}`).join(', ')});
    } catch (thrown) {
      reading = -2;
      evaluation.handleThrow(thrown, [row]);
      reading = -1;
      ${writeNull(plan, 'pushNull()')}
      continue;
    }
    ${inlineWrite(plan.returnField.type)}
    if (value === null) { ${writeNull(plan, 'push(null)')} continue; }
    if ((typeof value === 'object' || typeof value === 'function') && typeof value.then === 'function') {
      column.length = row;
      return value;
    }
    writer.write(value, row);`;
}

function loopSource(plan: RowPlan): string {
  const inlined = plan.argFields.map(({ type }, at) => `const inline${at} = ${inlineRead(type)};`);
  const sources = plan.argFields.map(
    (_, at) => `
      const { read: read${at}, valid: valid${at}, buffers: buffers${at} } = evaluation.sources[${at}];
      const { values: values${at}, offsets: offsets${at}, itemValid: itemValid${at} } = buffers${at};
      const mask${at} = evaluation.sources[${at}].mask | 0;`,
  );
  return `'use strict';
    ${inlined.join('\n')}
    return function rowLoop${++loopCount}(evaluation) {
      const { cells, callerRows, complete, context, results: column } = evaluation;
      const rowCount = evaluation.rowCount | 0, writer = column.writer;
      ${inlineResults(plan.returnField.type)}
      ${sources.join('')}
      // For errors: the argument being read, -1 for the result, or -2 if the error is complete.
      let reading = -1, row = 0;
      column.length = rowCount;
      try {
        for (; row < rowCount; row++) {
          if (cells[${Cell.isTurnOver}] !== 0 && row > 0) { column.length = row; return; }
          cells[${Cell.row}] = callerRows === undefined ? row : callerRows[row];
          if (complete === undefined || ${bitTest('complete', 'row')}) { ${runRow(plan, false)} }
          else { ${plan.skipNulls ? writeNull(plan, 'pushNull()') : runRow(plan, true)} }
        }
      } catch (error) {
        if (reading === -2) throw error;
        throw reading === -1 ? evaluation.resultError(error, row) : evaluation.inputError(error, row, reading);
      } finally {
        cells[${Cell.row}] = ${NO_ROW};
      }
    };
    //# sourceURL=flight-udf:row-loop`;
}

/** Generates and compiles the loop of one function. */
export function compileRowLoop(plan: RowPlan): RowLoop {
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const define = new Function('BODY', loopSource(plan)) as (body: symbol) => RowLoop;
  return define(BODY);
}
