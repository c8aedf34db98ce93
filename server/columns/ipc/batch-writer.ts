import type { DataType, Dictionary } from 'apache-arrow';
import { Budget } from '../layout/budget.js';
import {
  type Column,
  NO_BYTES,
  bytesOf,
  dictionaryOf,
  layoutOf,
  offsetsOf,
  typeIdsOf,
  valuesOf,
} from '../layout/column.js';
import { keepUsedValues, trimDictionary } from '../layout/dictionary.js';
import { childFields } from '../types/known-type.js';
import { type BatchShape, HeaderTemplate } from './header-template.js';

const PADDING = Array.from({ length: 8 }, (_, size) => new Uint8Array(size));

export interface WrittenMessage {
  readonly header: Uint8Array;
  /** The column's own buffers, uncopied, with padding between them. */
  readonly body: readonly Uint8Array[];
  /** Of the header and the body together. */
  readonly size: number;
}

class Body implements BatchShape {
  readonly nodes: number[] = [];
  readonly buffers: number[] = [];
  readonly pieces: Uint8Array[] = [];
  viewColumns = 0;
  bodyLength = 0;

  add(buffer: ArrayBufferView): void {
    const size = buffer.byteLength;
    this.buffers.push(this.bodyLength, size);
    if (size === 0) return;
    const padding = -size & 7;
    this.pieces.push(bytesOf(buffer));
    if (padding > 0) this.pieces.push(PADDING[padding]);
    this.bodyLength += size + padding;
  }
}

interface Output {
  readonly messages: WrittenMessage[];
  readonly onlyUsedValues: boolean;
}

/** Writes one-column batches of one type, which comes from `forWire`. It keeps no state between them. */
export class BatchWriter {
  private readonly templates = new Map<number | undefined, HeaderTemplate>();

  constructor(private readonly type: DataType) {}

  /**
   * The column's dictionaries, innermost first, then its batch. A view column must have at most one data
   * buffer. `onlyUsedValues` makes each dictionary as small as it can be.
   */
  write(column: Column, onlyUsedValues = false): WrittenMessage[] {
    const output: Output = { messages: [], onlyUsedValues };
    this.message(this.type, column, undefined, output);
    return output.messages;
  }

  private message(type: DataType, column: Column, dictionaryId: number | undefined, output: Output): void {
    const body = new Body();
    this.append(type, column, body, output);
    let template = this.templates.get(dictionaryId);
    if (!template) this.templates.set(dictionaryId, (template = new HeaderTemplate(body, dictionaryId)));
    const header = template.fill(body);
    output.messages.push({ header, body: body.pieces, size: header.length + body.bodyLength });
  }

  private append(type: DataType, column: Column, body: Body, output: Output): void {
    const layout = layoutOf(type);
    body.nodes.push(column.length, layout === 'union' ? 0 : column.nullCount);
    if (layout === 'null') return;
    body.add(layout === 'union' ? typeIdsOf(column) : column.nullBitmap);
    if (column.valueOffsets !== undefined) body.add(offsetsOf(column));
    if (layout === 'dictionary') {
      const { id, dictionary } = type as Dictionary<DataType>;
      const trimmed = output.onlyUsedValues
        ? keepUsedValues(column, [dictionaryOf(column)], new Budget())
        : trimDictionary(column, new Budget());
      body.add(valuesOf(trimmed));
      this.message(dictionary, dictionaryOf(trimmed), id, output);
    } else if (column.values !== undefined) {
      body.add(valuesOf(column));
    }
    if (layout === 'view') {
      body.add(column.variadicBuffers[0] ?? NO_BYTES);
      body.viewColumns++;
    }
    const fields = childFields(type);
    for (let index = 0; index < fields.length; index++) {
      this.append(fields[index].type, column.children[index] as Column, body, output);
    }
  }
}
