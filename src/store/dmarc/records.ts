// DMARC, failure and TLS reports, the daily roll-up of their rows, and the operator's marks.

export const DMARC_DAYS = 400;

/**
 * Only a `trusted` report counts. An `untrusted` one came in mail that did not pass DMARC, a
 * `dropped` one is about a domain that is not ours, and a `refused` one could not be read.
 */
export const STANDINGS = ["trusted", "untrusted", "dropped", "refused"] as const;
export type Standing = (typeof STANDINGS)[number];

export const MARKS = ["ours", "not-ours"] as const;
export type Mark = (typeof MARKS)[number];

export const SOURCE_KINDS = ["relay", "service", "forwarder", "unknown"] as const;
export type SourceKind = (typeof SOURCE_KINDS)[number];

export interface StoredReport {
  /** The same for each copy of one report. */
  readonly id: string;
  /** The domain whose mail passed DMARC. Empty if none did, or the operator supplied the report. */
  readonly sender: string;
  readonly standing: Standing;
  readonly kind: "aggregate" | "failure" | "tls" | "unreadable";
  readonly domain: string;
  readonly reporter: string;
  readonly reportId: string;
  readonly beginsAt: number;
  readonly endsAt: number;
  /** The policy that the receiver saw, at its weakest: `none`, `quarantine` or `reject`. */
  readonly policy: string;
  /** In a TLS report, these count sessions. */
  readonly messages: number;
  readonly passing: number;
  /** How it arrived, for people to read. */
  readonly source: string;
  readonly note: string;
  readonly receivedAt: number;
}

export type NewReport = Omit<StoredReport, "receivedAt">;

/** One DKIM signature or SPF check, as a receiver saw it. */
export interface AuthResult {
  readonly domain: string;
  readonly selector?: string;
  readonly result: string;
}

/** What the messages of one rolled-up row have in common. */
export interface RowFacts {
  readonly from: string;
  /** Whether each passed for a domain that aligns with From. */
  readonly dkim: boolean;
  readonly spf: boolean;
  readonly signatures: readonly AuthResult[];
  readonly envelope?: AuthResult;
  /** Present where the receiver said that the mail was forwarded, or came through a list. */
  readonly via?: "forwarder" | "list";
  /** These two are kept while the sender has no name, so that it can be given one later. */
  readonly address?: string;
  readonly host?: string;
  /** Present where the sender was known when the report was read. */
  readonly sender?: { readonly name: string; readonly kind: SourceKind };
}

export interface Counts {
  readonly messages: number;
  readonly passing: number;
}

export interface DayRow extends Counts {
  /** Null in the row that sums the senders for which there was no room. */
  readonly facts: RowFacts | null;
  /** When there are too many rows, each priority gets an equal share of the room. */
  readonly priority: number;
  /** Some of the sending addresses, at most `MOST_ADDRESSES`. */
  readonly addresses: readonly string[];
}

export const MOST_ADDRESSES = 20;

/** The rows with the same facts, over several days. Days count from the Unix epoch. */
export interface PeriodRow extends DayRow {
  readonly firstDay: number;
  readonly lastDay: number;
  /** The part that falls in the last `RECENT_DAYS` for which the domain has rows. */
  readonly recent: Counts;
}

export const RECENT_DAYS = 7;

export interface DayTotals extends Counts {
  readonly day: number;
}

/** How much the trusted aggregate reports of a domain can be relied on. */
export interface Evidence {
  /** The end of the latest report. */
  readonly latestAt?: number;
  /** The policy in the latest report, and the start of the latest run of reports that show it. */
  readonly policy?: string;
  readonly sinceAt?: number;
  /** On how many of the last 30 days there are reports, and from how many receivers. */
  readonly days: number;
  readonly receivers: number;
}

export interface ReportTally extends Counts {
  readonly standing: Standing;
  readonly kind: StoredReport["kind"];
  readonly reports: number;
}

export interface ReportFilter {
  readonly domain?: string | undefined;
  readonly standing?: Standing | undefined;
  readonly kind?: StoredReport["kind"] | undefined;
}

export interface SeenSelector {
  readonly domain: string;
  readonly selector: string;
  /**
   * Whether it passed, or came from a sender that the domain's SPF record lists or that is a known
   * service. Any other selector may be one that a forger made up.
   */
  readonly credible: boolean;
}

/** Wherever a method takes `days`, it covers today and that many days before. */
export interface DmarcStore {
  /** Stores a report and its rows in one commit, unless it is a repeat. */
  add(report: NewReport, rows: readonly DayRow[]): Promise<{ repeat: boolean; firstAt: number }>;
  rows(domain: string, days: number): Promise<PeriodRow[]>;
  /** Oldest first. A day with no report is left out. */
  days(domain: string, days: number): Promise<DayTotals[]>;
  evidence(domain: string): Promise<Evidence>;
  /** The domains that have reported mail, in order, starting at `from`. */
  domains(from: string, limit: number): Promise<string[]>;
  /** The selectors of the domain and its subdomains that receivers have seen. */
  selectors(domain: string, days: number): Promise<SeenSelector[]>;
  /** Counts the reports about one domain or, with none, the dropped and refused ones. */
  tally(domain: string | undefined, days: number): Promise<ReportTally[]>;
  /** The reports that arrived last, the newest first. */
  reports(filter: ReportFilter, limit: number): Promise<StoredReport[]>;
  marks(domain: string): Promise<Map<string, Mark>>;
  /** Null removes the marks. */
  mark(domain: string, sources: readonly string[], mark: Mark | null): Promise<void>;
}
