// Adds up the windows of history. It only reads, in short steps, so it is safe beside a relay.
import { domainOf } from "../../message/domain.js";
import type { Call } from "../engines/operations.js";
import { windows } from "../paging.js";
import { replyKey } from "./reply-key.js";
import {
  OUTCOMES,
  type Accepted,
  type CommonReply,
  type OutcomeCounts,
  type OutcomeKind,
  type Period,
  type Stats,
} from "./stats.js";

const WITH_REPLY: readonly OutcomeKind[] = ["deferred", "bounced", "failed"];

const noMail = (): Accepted => ({ messages: 0, bytes: 0, unsigned: 0 });

const noOutcomes = (): OutcomeCounts =>
  Object.fromEntries(OUTCOMES.map((kind) => [kind, 0])) as OutcomeCounts;

class ByName<Counts extends OutcomeCounts & Partial<Accepted>> {
  readonly #rows = new Map<string, Counts>();
  readonly #none: () => Counts;

  constructor(none: () => Counts) {
    this.#none = none;
  }

  row(name = "(none)"): Counts {
    const row = this.#rows.get(name) ?? this.#none();
    this.#rows.set(name, row);
    return row;
  }

  busiestFirst(): (Counts & { name: string })[] {
    const total = (row: Counts): number =>
      OUTCOMES.reduce((sum, kind) => sum + row[kind], row.messages ?? 0);
    const rows = [...this.#rows].map(([name, row]) => ({ name, ...row }));
    return rows.toSorted((a, b) => total(b) - total(a) || a.name.localeCompare(b.name));
  }
}

export async function countHistory(call: Call, period: Period): Promise<Stats> {
  const [accepted, totals] = [noMail(), noOutcomes()];
  const senders = new ByName(() => ({ ...noMail(), ...noOutcomes() }));
  const [recipients, destinations] = [new ByName(noOutcomes), new ByName(noOutcomes)];
  const replies = new Map<string, CommonReply>();

  for await (const { messages, outcomes } of windows((at) => call("historyWindow", period, at))) {
    const senderOf = new Map(messages.map(({ id, author }) => [id, domainOf(author)]));
    for (const { id, size, signatures, accepted_at } of messages) {
      if (accepted_at < period.since || accepted_at >= period.until) continue;
      for (const counts of [accepted, senders.row(senderOf.get(id))]) {
        counts.messages += 1;
        counts.bytes += size;
        if (signatures === "") counts.unsigned += 1;
      }
    }
    for (const { queue_id, address, destination, kind, detail } of outcomes) {
      totals[kind] += 1;
      senders.row(senderOf.get(queue_id))[kind] += 1;
      recipients.row(domainOf(address))[kind] += 1;
      destinations.row(destination)[kind] += 1;
      if (!WITH_REPLY.includes(kind)) continue;
      const key = replyKey(detail, replies, `${kind} `);
      const line = replies.get(key) ?? { outcome: kind, reply: detail, count: 0 };
      replies.set(key, line);
      line.count += 1;
    }
  }
  return {
    accepted,
    outcomes: totals,
    senderDomains: senders.busiestFirst(),
    recipientDomains: recipients.busiestFirst(),
    destinations: destinations.busiestFirst(),
    replies: [...replies.values()].toSorted((a, b) => b.count - a.count),
  };
}
