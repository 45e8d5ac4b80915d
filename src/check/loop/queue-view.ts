// Reads a probe's state from the relay's queue, to explain why it has not arrived.
import type { TracedMessage } from "../../store/queue/queue-admin.js";
import type { HistoryEvent, RecipientState } from "../../store/queue/records.js";
import type { Store } from "../../store/store.js";
import type { Conclusion } from "./judge.js";

export type CheckStore = Pick<Store, "state" | "trace" | "act">;

export interface QueueView {
  readonly state: RecipientState;
  /** The last reply, or why it is held or suppressed. Empty before the first attempt. */
  readonly reason: string;
  readonly events: readonly Omit<HistoryEvent, "queueId" | "position">[];
}

export async function viewOf(store: CheckStore, queueId: string): Promise<QueueView | undefined> {
  const { messages } = await store.trace(queueId, { limit: 1 });
  const message: TracedMessage | undefined = messages.find(({ id }) => id === queueId);
  const recipient = message?.recipients[0];
  if (!message || !recipient) return undefined;
  const events = message.events.map(({ at, kind, detail, peer }) => ({ at, kind, detail, peer }));
  return { state: recipient.state, reason: recipient.reason, events };
}

/** Describes the latest event, such as `deferred at mx.example.net: 451 4.7.1 Greylisted`. */
export function latestEventOf({ state, reason, events }: QueueView): string | undefined {
  const kind = state === "queued" ? "deferred" : state;
  const event = events.findLast((each) => each.kind === kind);
  const said = event?.detail || reason;
  if (state === "queued" && !said) return undefined;
  return `${kind}${event?.peer ? ` at ${event.peer}` : ""}${said ? `: ${said}` : ""}`;
}

const FINAL_OUTCOMES: Partial<Record<RecipientState, readonly [Conclusion["outcome"], string]>> = {
  bounced: ["bounced", ""],
  failed: ["bounced", ""],
  suppressed: ["suppressed", " `sealpost suppress remove` frees the address."],
  held: ["held", " Look at the guard's policy."],
  deleted: ["missing", ""],
};

/** The conclusion, if the queue shows that the probe will never arrive. */
export function finalOutcome(view: QueueView): Conclusion | undefined {
  const [outcome, advice] = FINAL_OUTCOMES[view.state] ?? [];
  return outcome && { outcome, summary: `The queue has it as ${sentence(view)}${advice}` };
}

/** The conclusion for a probe that is still queued when time runs out. */
export function stillQueued(view: QueueView): Conclusion {
  const summary = latestEventOf(view)
    ? `It never left the queue, and was last ${sentence(view)}`
    : "It never left the queue: no attempt ended in time. `sealpost queue list` shows what is waiting.";
  return { outcome: "deferred", summary };
}

export function sentence(view: QueueView): string {
  return `${latestEventOf(view)?.replace(/\.$/, "")}.`;
}
