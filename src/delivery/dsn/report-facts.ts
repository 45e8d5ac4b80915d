import type { MessageFacts } from "../../store/queue/records.js";
import type { ReportKind, Decision } from "../outcomes.js";

/** All that a report is written from. */
export interface ReportFacts {
  readonly reportKind: ReportKind;
  /** The recipients that the news is of. */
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

/** Text from a message or a server as one line of bounded length, so that it can only be text. */
export function plainLine(text: string, most = 800): string {
  const line = text.replace(BREAKS, " ").trim();
  return line.length <= most
    ? line
    : `${line.slice(0, most - 3).replace(/[\ud800-\udbff]$/, "")}...`;
}
