import { type FixedSizeList, Type, type Union } from 'apache-arrow';
import { childFields } from '../types/known-type.js';
import { quoteName } from '../types/type-name.js';
import { type Column, layoutOf, typeIdsOf } from './column.js';
import type { Locate } from './column-error.js';
import { OffsetWords } from './offsets.js';

export const memberStep = (name: string): string => `.${quoteName(name)}`;

/** Finds rows of a child in `parent`, of which only the type and its own buffers are read. */
export function locateChild(parent: Column, index: number): Locate {
  return (childRow) => {
    const layout = layoutOf(parent.type);
    if (layout === 'list') return OffsetWords.of(parent).locateItem(childRow);
    if (layout === 'fixedList') {
      const { listSize } = parent.type as FixedSizeList;
      return [Math.floor(childRow / listSize), `[${childRow % listSize}]`];
    }
    const step = memberStep(childFields(parent.type)[index].name);
    const offsets = parent.valueOffsets as Int32Array | undefined;
    if (parent.typeId !== Type.Union || !offsets) return [childRow, step];
    const id = (parent.type as Union).typeIds[index];
    const row = typeIdsOf(parent).findIndex((given, at) => given === id && offsets[at] === childRow);
    return row < 0 ? undefined : [row, step];
  };
}
