// A summary of the queue's history between two times.

/** What can become of a recipient. `deferred` counts attempts, and the others count recipients. */
export const OUTCOMES = [
  "delivered",
  "deferred",
  "bounced",
  "failed",
  "suppressed",
  "deleted",
] as const;

export type OutcomeKind = (typeof OUTCOMES)[number];

export type OutcomeCounts = Record<OutcomeKind, number>;

/** From `since`, up to but not including `until`, in milliseconds since the Unix epoch. */
export interface Period {
  readonly since: number;
  readonly until: number;
}

export interface Accepted {
  messages: number;
  bytes: number;
  /** How many of the messages have no signature of ours. */
  unsigned: number;
}

export interface CommonReply {
  readonly outcome: OutcomeKind;
  /** The first of the replies that count as this one. */
  readonly reply: string;
  count: number;
}

type Named<Counts> = Counts & { readonly name: string };

/** Each list has its busiest entry first. */
export interface Stats {
  readonly accepted: Accepted;
  readonly outcomes: OutcomeCounts;
  /** By the domain in From. */
  readonly senderDomains: readonly Named<Accepted & OutcomeCounts>[];
  readonly recipientDomains: readonly Named<OutcomeCounts>[];
  readonly destinations: readonly Named<OutcomeCounts>[];
  /** The replies that deferred, bounced or failed mail. */
  readonly replies: readonly CommonReply[];
}
