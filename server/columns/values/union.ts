// Unions, as objects that name the member.
import { UnionMode, type Data, type Union } from 'apache-arrow';
import { unreadable, unwritable, within } from '../error.js';
import type { ColumnParts } from '../layout/column.js';
import { withRoom } from '../memory.js';
import type { ColumnWriter, Read, ValueWriter } from './reader-writer.js';
import { checkMembers, repeatedNames } from './struct.js';

const TAGGED_MEMBERS = new Set(['type', 'value']);

/** Reads each row as `{ type, value }`, where `type` is the member's name. */
export function readUnions(data: Data<Union>, readMembers: readonly Read[]): Read {
  const { type } = data;
  const typeIds = data.typeIds;
  const offsets = type.mode === UnionMode.Dense ? (data.valueOffsets as Int32Array) : undefined;
  const repeated = repeatedNames(type.children);
  return (index) => {
    const member = type.typeIdToChildIndex[typeIds[index]];
    const { name } = type.children[member];
    if (repeated.has(name)) throw unreadable(type, `the repeated member name ${JSON.stringify(name)}`);
    try {
      return { type: name, value: readMembers[member](offsets ? offsets[index] : index) };
    } catch (error) {
      throw within(error, '.value');
    }
  };
}

/** Takes `{ type, value }`, where `type` names a member. */
export class UnionWriter implements ValueWriter {
  #typeIds: Int8Array = new Int8Array(0);
  #offsets: Int32Array = new Int32Array(0);
  readonly #memberByName: Map<unknown, number>;
  /** The member whose NULL stands in where there is no value: a Union has no NULL of its own. */
  readonly #filler: number;

  constructor(
    private readonly type: Union,
    private readonly members: readonly ColumnWriter[],
  ) {
    const repeated = repeatedNames(type.children);
    this.#memberByName = new Map(type.children.map(({ name }, member) => [name, member]));
    for (const name of repeated) this.#memberByName.delete(name);
    this.#filler = Math.max(
      members.findIndex(({ takesNull }) => takesNull),
      0,
    );
  }

  write(value: unknown, index: number): void {
    const tagged = checkMembers(this.type, value, TAGGED_MEMBERS);
    const member = this.#memberByName.get(tagged.type);
    if (member === undefined) {
      throw within(unwritable(this.type, 'a type that is not the name of exactly one member'), '.type');
    }
    try {
      this.#select(member, index).push(tagged.value);
    } catch (error) {
      throw within(error, '.value');
    }
  }

  skip(index: number): void {
    this.#select(this.#filler, index).pushFiller();
  }

  finish(length: number): ColumnParts {
    return {
      typeIds: this.#typeIds.subarray(0, length),
      offsets: this.type.mode === UnionMode.Dense ? this.#offsets.subarray(0, length) : undefined,
      children: this.members.map((member) => member.finish()),
    };
  }

  #select(member: number, index: number): ColumnWriter {
    const selected = this.members[member];
    this.#typeIds = withRoom(this.#typeIds, index + 1);
    this.#typeIds[index] = this.type.typeIds[member];
    if (this.type.mode === UnionMode.Dense) {
      this.#offsets = withRoom(this.#offsets, index + 1);
      this.#offsets[index] = selected.length;
    } else {
      for (const other of this.members) if (other !== selected) other.pushFiller();
    }
    return selected;
  }
}
