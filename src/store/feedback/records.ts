// What the store keeps for the feedback loop. Times are milliseconds since the Unix epoch.
import { canonicalDomain } from "../../message/domain.js";
import type { PageRequest } from "../queue/queue-admin.js";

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

export interface Listing<Entry> {
  readonly entries: readonly Entry[];
  /** Absent on the last page. */
  readonly next?: string;
}

/** None of these sees an entry that has expired. */
export interface SuppressionList {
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

/** A complaint or a delivery report that came to us. */
export interface ReceivedReport {
  /** The same for each arrival of one report, such as a hash. At most 250 characters. */
  readonly id: string;
  readonly receivedAt: number;
  /** As `feedback parse` names it. */
  readonly kind: string;
  /** How it came: a file's name, a mailbox, the listener. */
  readonly source: string;
  /** Its own From and Subject. */
  readonly from: string;
  readonly subject: string;
  /** Those that it names itself, which proves nothing. */
  readonly recipients: readonly string[];
  readonly status?: string;
  /** The mail of ours that it is about. Absent where it could not be tied to any. */
  readonly tied?: { readonly queueId: string; readonly stream: string; readonly address?: string };
  /** What came of it, or why nothing did. */
  readonly note: string;
}

export interface ReportFilter {
  readonly tied?: boolean;
  readonly kind?: string;
}

export interface NewWebhook {
  /** Its `webhook-id`. Ids sort by the time that they were made. */
  readonly id: string;
  /** The name that the settings give it. */
  readonly endpoint: string;
  readonly payload: string;
}

export interface LeasedWebhook extends NewWebhook {
  /** With this one. It also tells this lease from a later one. */
  readonly attempts: number;
}

export interface WebhookResult extends Pick<LeasedWebhook, "id" | "attempts"> {
  /** Absent where it is done with. */
  readonly retryIn?: number;
}

export interface Outbox {
  /** Leases those that are due, the longest due first. */
  claim(endpoint: string, limit: number, leaseTime: number): Promise<LeasedWebhook[]>;
  settle(results: readonly WebhookResult[]): Promise<void>;
  /** Drops what is older than `age`, and the oldest beyond `most`. Gives the loss by endpoint. */
  trim(age: number, most: number, stopping?: AbortSignal): Promise<Map<string, number>>;
}

export const COUNTERS = ["sent", "bounced", "complained", "unsubscribed", "suppressed"] as const;

export type Counter = (typeof COUNTERS)[number];

/** One more of something today. */
export interface Count {
  readonly stream: string;
  /** The recipient's. */
  readonly domain: string;
  readonly counter: Counter;
}

export type Totals = Pick<Count, "stream" | "domain"> & Record<Counter, number>;

/** How many days of counts, and of received reports, the store keeps. */
export const FEEDBACK_DAYS = 90;

export interface FeedbackStore {
  readonly suppressions: SuppressionList;
  readonly outbox: Outbox;
  /** The newest first. */
  reports(filter: ReportFilter, page: PageRequest): Promise<Listing<ReceivedReport>>;
  /** By stream and domain, over some days of UTC that end with today. */
  totals(days: number): Promise<Totals[]>;
}
