// The complaints and delivery reports that we received, and the daily counts from which bounce and
// complaint rates are worked out. Times are milliseconds since the Unix epoch.
import type { Listing, PageRequest } from "../paging.js";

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
  /** The newest first. */
  reports(filter: ReportFilter, page: PageRequest): Promise<Listing<ReceivedReport>>;
  /** By stream and domain, over some days of UTC that end with today. */
  totals(days: number): Promise<Totals[]>;
}
