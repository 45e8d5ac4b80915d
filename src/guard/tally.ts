// The result of a scan. It holds types and counts and never a value, so it is safe to log.

/** Why a part was not read. These words appear in replies, logs and metrics. */
export type UnreadableReason =
  | "encrypted"
  | "tnef"
  | "partial"
  | "format"
  | "damaged"
  | "size"
  | "expansion"
  | "time"
  | "ph-eye";

export class Unreadable extends Error {
  override name = "Unreadable";
  readonly reason: UnreadableReason;
  /** The types that had been found in the part when its search was cut short. */
  readonly sighted: readonly string[];

  constructor(reason: UnreadableReason, sighted: readonly string[] = []) {
    super(reason);
    this.reason = reason;
    this.sighted = sighted;
  }
}

export interface Tally {
  /** How many values of each type were found. */
  readonly findings: Map<string, number>;
  /** The types found where they cannot be rewritten. */
  readonly notRewritten: Set<string>;
  readonly unreadable: Set<UnreadableReason>;
}

export function emptyTally(): Tally {
  return { findings: new Map(), notRewritten: new Set(), unreadable: new Set() };
}

export function countIn(tally: Tally, found: readonly { type: string }[], writable: boolean): void {
  for (const { type } of found) {
    tally.findings.set(type, (tally.findings.get(type) ?? 0) + 1);
    if (!writable) tally.notRewritten.add(type);
  }
}

export function mergeInto(tally: Tally, other: Tally): void {
  for (const [type, count] of other.findings) {
    tally.findings.set(type, (tally.findings.get(type) ?? 0) + count);
  }
  for (const type of other.notRewritten) tally.notRewritten.add(type);
  for (const reason of other.unreadable) tally.unreadable.add(reason);
}
