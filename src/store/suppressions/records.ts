// The suppression list: addresses that are sent no more mail. Times are milliseconds since the Unix
// epoch.
import { canonicalDomain } from "../../message/domain.js";
import type { Listing, PageRequest } from "../paging.js";

/** Ordered from the most serious to the least. */
export const SUPPRESSION_REASONS = ["complaint", "bounce", "unsubscribe", "manual"] as const;

export type SuppressionReason = (typeof SUPPRESSION_REASONS)[number];

/** An address has one entry for each stream and reason, so that lifting one leaves the others. */
export interface Suppression {
  /** The tenant whose list it is on. Absent for the operator's own list. */
  readonly tenant?: string;
  /** Normalised by `suppressionKey`. */
  readonly address: string;
  /** Empty if the entry applies to every stream that has suppression on. */
  readonly stream: string;
  readonly reason: SuppressionReason;
  /** The server's reply, or the operator's note. */
  readonly detail: string;
  /** Where it came from, for people to read: `delivery`, `report`, `import`. */
  readonly source: string;
  /** The message that led to it. */
  readonly queueId?: string;
  readonly createdAt: number;
  readonly expiresAt?: number;
}

/** The address need not be normalised. `createdAt` defaults to now, by the store's clock. */
export type NewSuppression = Pick<Suppression, "address" | "reason" | "source"> &
  Partial<Suppression>;

/** Longer than any address that SMTP allows, and short enough for PostgreSQL to index. */
const LONGEST_KEY = 500;

/**
 * One spelling for each mailbox. RFC 5321 §2.4 lets a local part depend on its letter case, but no
 * large receiver does so, and mailing someone who complained is the worse mistake.
 */
export function suppressionKey(address: string): string {
  const at = address.lastIndexOf("@") + 1;
  const local = address.slice(0, at).replace(/^"([^\s"(),:;<>@[\\\]]+)"@$/, "$1@");
  const domain = canonicalDomain(address.slice(at)) ?? address.slice(at);
  return (local + domain).toLowerCase().normalize("NFC").slice(0, LONGEST_KEY);
}

export interface SuppressionFilter {
  /** The list to read. By default it is the operator's own, and never all of them. */
  readonly tenant?: string;
  /** Part of an address, in any letter case. Its domain may be in ASCII or Unicode. */
  readonly search?: string;
  /** An empty string selects the entries that apply to every stream. */
  readonly stream?: string;
  readonly reason?: SuppressionReason;
}

/** With an address, this identifies one entry. */
export type EntryKind = Pick<NewSuppression, "tenant" | "stream" | "reason">;

/** Every method ignores entries that have expired. */
export interface Suppressions {
  /**
   * For each address, the most serious entry that applies to this stream. It costs one indexed
   * read.
   */
  find(
    addresses: readonly string[],
    stream: string,
    tenant?: string,
  ): Promise<(Suppression | undefined)[]>;
  /** Lists entries in the order of their addresses. */
  list(filter: SuppressionFilter, page: PageRequest): Promise<Listing<Suppression>>;
  /**
   * Stores entries in one transaction, so pass about a thousand at most. An existing entry is
   * replaced only by one that lasts longer. Returns how many were stored.
   */
  add(entries: readonly NewSuppression[]): Promise<number>;
  /** Replaces the note on the entries that these addresses have for one list, stream and reason. */
  setNote(addresses: readonly string[], which: EntryKind, note: string): Promise<void>;
  /** Returns the entries that were removed. */
  remove(address: string, only?: Omit<SuppressionFilter, "search">): Promise<Suppression[]>;
}
