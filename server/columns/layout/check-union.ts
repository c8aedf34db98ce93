// The part of normalize.ts that checks a Union's type ids and offsets.
import type { Union } from 'apache-arrow';
import { invalid } from '../error.js';
import type { Budget } from '../memory.js';
import { typeIdsOf, type Column } from './column.js';
import { copyRows } from './copy-rows.js';
import { FILLER, Runs } from './runs.js';

/**
 * Fails unless each row points at a value of a member, and puts a dense union's members in row order.
 * A row that `isUnused` may point nowhere, and becomes NULL.
 */
export function checkUnion(column: Column, isUnused: (row: number) => boolean, budget: Budget): Column {
  const { children } = column;
  const type = column.type as Union;
  const typeIds = typeIdsOf(column);
  const offsets = column.valueOffsets as Int32Array | undefined;
  const sound = new Runs(budget);
  const counts = new Int32Array(children.length);
  let inOrder = true;
  for (let row = 0; row < column.length; row++) {
    const member = type.typeIdToChildIndex[typeIds[row]] as number | undefined;
    const at = offsets ? offsets[row] : row;
    if (member !== undefined && at >= 0 && at < children[member].length) {
      sound.add(0, row, 1);
      if (at !== counts[member]++) inOrder = false;
    } else if (isUnused(row)) {
      sound.add(FILLER, 0, 1);
    } else {
      const fault = member === undefined ? 'an unknown type id' : 'an offset out of range';
      throw invalid(`a Union value with ${fault}`, row);
    }
  }
  const exact = !offsets || (inOrder && children.every((child, index) => child.length === counts[index]));
  return exact && !sound.hasFiller ? column : copyRows(type, [column], sound, budget);
}
