// Reads a large table a window at a time. Each window is a short transaction of its own, so that a
// long listing never delays the storing of mail.

export interface PageRequest {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly after?: string;
}

export interface Listing<Entry> {
  readonly entries: readonly Entry[];
  /** Absent on the last page. */
  readonly next?: string;
}

/** The matches in one window, each with its cursor, and the cursor at which the next one starts. */
export interface Window<Entry> {
  readonly matches: readonly (readonly [cursor: string, Entry])[];
  readonly next: string | undefined;
}

export async function* windows<Result extends { next: string | undefined }>(
  read: (after: string) => Promise<Result>,
  start = "",
): AsyncGenerator<Result> {
  for (let after: string | undefined = start; after !== undefined;) {
    const result: Result = await read(after);
    yield result;
    after = result.next;
  }
}

export async function pageOf<Entry>(
  read: (after: string, limit: number) => Promise<Window<Entry>>,
  { limit, after }: PageRequest,
): Promise<Listing<Entry>> {
  const found: (readonly [string, Entry])[] = [];
  for await (const { matches } of windows((at) => read(at, limit + 1), after)) {
    found.push(...matches);
    if (found.length > limit) break;
  }
  const entries = found.slice(0, limit).map(([, entry]) => entry);
  return found.length > limit ? { entries, next: found[limit - 1]?.[0] } : { entries };
}
