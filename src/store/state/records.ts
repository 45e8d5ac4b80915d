export interface StateEntry {
  readonly key: string;
  readonly value: string;
  /** Grows with each write. */
  readonly version: number;
}

/** Small durable values that every relay on the queue sees. */
export interface SharedState {
  get(key: string): Promise<StateEntry | undefined>;
  list(prefix: string): Promise<StateEntry[]>;
  /**
   * With `ifVersion`, writes only if the entry has that version (0 for no entry), and returns
   * whether it did. With `keepFor`, the entry expires. The two together make a lock that a dead
   * holder cannot keep.
   */
  put(
    key: string,
    value: string,
    options?: { ifVersion?: number; keepFor?: number },
  ): Promise<boolean>;
  delete(key: string): Promise<void>;
  /**
   * Charges `amount` against a limit for each `period`. If it does not fit, charges nothing and
   * returns false.
   */
  spend(key: string, amount: number, limit: number, period: number): Promise<boolean>;
}
