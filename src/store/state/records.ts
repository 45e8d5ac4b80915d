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
   * With `ifVersion`, writes only over that version, 0 meaning no entry, and says whether it did.
   * With `keepFor` as well, that is a lock which a dead holder gives up.
   */
  put(
    key: string,
    value: string,
    options?: { ifVersion?: number; keepFor?: number },
  ): Promise<boolean>;
  delete(key: string): Promise<void>;
  /** Takes `amount` from an allowance of `limit` in each `period`, or takes nothing and says no. */
  spend(key: string, amount: number, limit: number, period: number): Promise<boolean>;
}
