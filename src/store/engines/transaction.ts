// The store's SQL is written once, against this interface, for both engines. It uses only what
// SQLite and PostgreSQL have in common, with three conventions that each engine translates:
//
//   ?            is a parameter
//   IN (?)       takes an array
//   FOR UPDATE…  ends a SELECT. SQLite has one writer at a time, and drops it
//
// So that two writers never deadlock, locks are taken in one order: named locks, then
// messages, then bodies, suppressions and counts, each kind sorted.

export type Value = string | number | Uint8Array | null;
export type Parameter = Value | readonly (string | number)[];
export type Row = Readonly<Record<string, Value>>;

export interface Transaction {
  /** When the transaction began, by the store's clock. */
  readonly now: number;
  all<Found>(text: string, ...parameters: Parameter[]): Promise<Found[]>;
  run(text: string, ...parameters: Parameter[]): Promise<void>;
  /**
   * Writes rows that have the same columns in the same order, in as few steps as the engine can.
   * With an `ON CONFLICT` clause, no two of them may have one key.
   */
  insert(table: string, rows: readonly Row[], onConflict?: string): Promise<void>;
  /** Updates existing rows, found by their `key` columns. The rows may not hold binary values. */
  update(table: string, key: readonly string[], rows: readonly Row[]): Promise<void>;
  /** Locks some names until the transaction ends. Use it for rows that may not exist yet. */
  lock(names: readonly string[]): Promise<void>;
}

/** An operation's parameters after the transaction. */
export type Arguments<Operation> = Operation extends (
  tx: Transaction,
  ...rest: infer Rest
) => unknown
  ? Rest
  : never;
