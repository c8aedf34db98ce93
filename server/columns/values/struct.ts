// Structs, as plain objects.
import type { DataType, Field, Struct } from 'apache-arrow';
import { memberStep, tagOf, unreadable, unwritable, within, wrongKind } from '../error.js';
import type { ColumnWriter, Read, ValueWriter } from './reader-writer.js';

/** The names that more than one member has. */
export function repeatedNames(members: readonly Field[]): Set<string> {
  const seen = new Set<string>();
  return new Set(members.map(({ name }) => name).filter((name) => seen.has(name) || !seen.add(name)));
}

/** An object with no members but `names`: any other would be dropped in silence. */
export function checkMembers(type: DataType, value: unknown, names: Set<string>): Record<string, unknown> {
  const isRecord =
    typeof value === 'object' &&
    value !== null &&
    (value.constructor === Object || tagOf(value) === 'Object');
  if (!isRecord) throw wrongKind(type, value, `an object { ${[...names].join(', ')} }`);
  for (const name of Object.keys(value)) {
    if (!names.has(name)) throw unwritable(type, 'an object with a member that is not declared');
  }
  return value as Record<string, unknown>;
}

/** Reads each row as a plain object. */
export function readStructs(type: Struct, readMembers: readonly Read[]): Read {
  const names = type.children.map(({ name }) => name);
  const [repeated] = repeatedNames(type.children);
  // Spreading defines own members, so that assigning to one named `__proto__` sets no prototype.
  const blank: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
  return (index) => {
    if (repeated !== undefined)
      throw unreadable(type, `the repeated member name ${JSON.stringify(repeated)}`);
    const value = { ...blank };
    let at = 0;
    try {
      for (; at < names.length; at++) value[names[at]] = readMembers[at](index);
    } catch (error) {
      throw within(error, memberStep(names[at]));
    }
    return value;
  };
}

/** Takes objects with exactly the declared members. */
export function structWriter(type: Struct, members: readonly ColumnWriter[]): ValueWriter {
  const names = type.children.map(({ name }) => name);
  const declared = new Set(names);
  return {
    write(value) {
      if (declared.size < names.length) {
        throw unwritable(type, 'an object, which cannot repeat a member name; use the batch form');
      }
      const record = checkMembers(type, value, declared);
      let at = 0;
      try {
        for (; at < names.length; at++) {
          const member = record[names[at]];
          // That is what every object answers for `__proto__` when it has no such member.
          members[at].push(member === Object.prototype ? undefined : member);
        }
      } catch (error) {
        throw within(error, memberStep(names[at]));
      }
    },
    skip() {
      for (const member of members) member.pushFiller();
    },
    finish: () => ({ children: members.map((member) => member.finish()) }),
  };
}
