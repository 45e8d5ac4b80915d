// The suppression list: addresses that are sent no more mail. Times are milliseconds since the Unix
// epoch.
import { canonicalDomain } from "../../message/domain.js";
import type { Listing, PageRequest } from "../paging.js";

/** The gravest first. */
export const SUPPRESSION_REASONS = ["complaint", "bounce", "unsubscribe", "manual"] as const;

export type SuppressionReason = (typeof SUPPRESSION_REASONS)[number];

/** An address has one entry for each stream and reason, so that lifting one leaves the others. */
export interface Suppression {
  /** As `suppressionKey` spells it. */
  readonly address: string;
  /** Empty where it holds for every stream that suppresses. */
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

/** The address may be in any spelling, and the date is by default the store's present. */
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
  /** Part of an address, in any letter case. */
  readonly search?: string;
  /** Empty picks the entries that hold for every stream. */
  readonly stream?: string;
  readonly reason?: SuppressionReason;
}

/** None of these sees an entry that has expired. */
export interface Suppressions {
  /** For each address in turn, the gravest entry that holds for this stream. One indexed read. */
  find(addresses: readonly string[], stream: string): Promise<(Suppression | undefined)[]>;
  /** In the order of their addresses. */
  list(filter: SuppressionFilter, page: PageRequest): Promise<Listing<Suppression>>;
  /**
   * One transaction, so give it a thousand or so at most. An entry that is there already gives way
   * only to one that lasts longer. It says how many were stored.
   */
  add(entries: readonly NewSuppression[]): Promise<number>;
  /** Gives what it removed. */
  remove(address: string, only?: Omit<SuppressionFilter, "search">): Promise<Suppression[]>;
}
