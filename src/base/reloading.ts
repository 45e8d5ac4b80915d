// A reload has two phases. Each part first prepares: it does everything that can fail, and changes
// nothing that mail can see. Then all parts commit in one turn of the event loop, so that no message
// meets a mixture of old and new settings.

/** What a part's `prepare(settings)` gives. The caller calls exactly one of the two methods. */
export interface PreparedReload {
  /** Puts the new settings to use. It is synchronous and cannot fail. */
  commit(): void;
  /** Frees what was prepared. It never rejects. */
  abort(): Promise<void>;
}

export type ReloadStep = () => PreparedReload | undefined | Promise<PreparedReload | undefined>;

/** For a part that has prepared only values in memory, and so has nothing to free. */
export function onCommit(commit: () => void): PreparedReload {
  return { commit, abort: async () => {} };
}

/**
 * Prepares the steps in order, and joins them into one. If a step fails, those before it are
 * aborted, last first, and its error is thrown.
 */
export async function prepareAll(steps: readonly ReloadStep[]): Promise<PreparedReload> {
  const prepared: (PreparedReload | undefined)[] = [];
  const abort = async (): Promise<void> => {
    for (const step of prepared.toReversed()) await step?.abort();
  };
  try {
    for (const step of steps) prepared.push(await step());
  } catch (error) {
    await abort();
    throw error;
  }
  return { commit: () => prepared.forEach((step) => step?.commit()), abort };
}
