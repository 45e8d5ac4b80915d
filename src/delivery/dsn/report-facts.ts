import type { MessageFacts } from "../../store/queue/records.js";
import type { ReportKind, Decision } from "../outcomes.js";

/** Everything that is needed to write a report. */
export interface ReportFacts {
  readonly reportKind: ReportKind;
  /** The recipients that this report is about. */
  readonly decisions: readonly Decision[];
  readonly message: MessageFacts;
  /** The message's header block, with the empty line that ends it. */
  readonly header: Buffer;
  /** Present where the whole message is returned. */
  readonly body?: Buffer;
  readonly hostname: string;
  readonly from: string;
  readonly now: number;
}

/** Control characters, line separators, and the marks that reorder what a reader sees. */
const BREAKS = /[\s\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu;

/**
 * Reduces text from a message or a server to one line of limited length, so that it cannot add
 * fields or parts to a report.
 */
export function plainLine(text: string, most = 800): string {
  const line = text.replace(BREAKS, " ").trim();
  return line.length <= most
    ? line
    : `${line.slice(0, most - 3).replace(/[\ud800-\udbff]$/, "")}...`;
}
