// The complaints and delivery reports that we received, and the daily counts from which bounce and
// complaint rates are worked out. Times are milliseconds since the Unix epoch.
import type { Listing, PageRequest } from "../paging.js";

/** A complaint or a delivery report that came to us. */
export interface ReceivedReport {
  /**
   * An id, such as a hash, that is the same each time one report arrives. At most 250 characters.
   */
  readonly id: string;
  readonly receivedAt: number;
  /** The kind of report, as `feedback parse` prints it. */
  readonly kind: string;
  /** How it came: a file's name, a mailbox, the listener. */
  readonly source: string;
  /** The report's own From and Subject. */
  readonly from: string;
  readonly subject: string;
  /** The recipients that the report names. Anyone can write a report, so they are not trusted. */
  readonly recipients: readonly string[];
  readonly status?: string;
  /** The message of ours that the report is about. Absent if none could be identified. */
  readonly tied?: { readonly queueId: string; readonly stream: string; readonly address?: string };
  /** What we did about the report, or why we did nothing. */
  readonly note: string;
}

export interface ReportFilter {
  readonly tied?: boolean;
  readonly kind?: string;
}

export const COUNTERS = ["sent", "bounced", "complained", "unsubscribed", "suppressed"] as const;

export type Counter = (typeof COUNTERS)[number];

/** Adds one to a counter for today. */
export interface Count {
  readonly stream: string;
  /** The recipient's domain. */
  readonly domain: string;
  readonly counter: Counter;
}

export type Totals = Pick<Count, "stream" | "domain"> & Record<Counter, number>;

/** How many days of counts, and of received reports, the store keeps. */
export const FEEDBACK_DAYS = 90;

export interface FeedbackStore {
  /** Lists received reports, the newest first. */
  reports(filter: ReportFilter, page: PageRequest): Promise<Listing<ReceivedReport>>;
  /** Sums the counts of the last `days` UTC days, today included, by stream and domain. */
  totals(days: number): Promise<Totals[]>;
}
