/** Levels of one type, the innermost included: `List<Int32>` has two. Arrow C++ stops at the same depth. */
export const MAX_NESTING = 64;

/** Fields of one schema or declaration, nested ones included. */
export const MAX_FIELDS = 65_536;
