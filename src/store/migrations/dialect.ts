/** The parts of a table's definition that differ between the engines. */
export interface Dialect {
  /** Text that is compared byte by byte. */
  readonly text: string;
  /** A 64-bit integer. */
  readonly integer: string;
  readonly bytes: string;
  /** Table options for small rows, which are best stored in the order of their key. */
  readonly clustered: string;
  /** Like `clustered`, for a large table in which a few rows change all the time. */
  readonly churning: string;
}

/** An index holds this much of a name, since PostgreSQL refuses very long keys. */
export const INDEXED_LENGTH = 250;

/** The indexed form of a column that `trace` searches. */
export const folded = (column: string): string => `lower(substr(${column}, 1, ${INDEXED_LENGTH}))`;
