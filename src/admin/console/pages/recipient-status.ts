// What became of one recipient, as every page words it. The stored state ends at delivery, so what
// was learned later comes from the message's history.
import { groupBy } from "../../../base/group-by.js";
import type { QueueEntry, RecipientStatus } from "../../../store/queue/queue-admin.js";
import type { HistoryEvent, RecipientState } from "../../../store/queue/records.js";
import { capitalised, type Tone } from "../elements.js";

export interface ShownRecipient extends RecipientStatus {
  readonly tone: Tone;
  readonly label: string;
}

const TONES: Readonly<Record<RecipientState, Tone>> = {
  queued: "idle",
  held: "warn",
  failed: "bad",
  delivered: "good",
  bounced: "bad",
  suppressed: "idle",
  deleted: "idle",
};

export function describeRecipients(
  message: QueueEntry & { readonly events?: readonly HistoryEvent[] },
): ShownRecipient[] {
  const events = groupBy(message.events ?? [], ({ position }) => String(position));
  return message.recipients.map((recipient) => ({
    ...recipient,
    tone: TONES[recipient.state],
    label: capitalised(recipient.state),
    // A notice that reached the sender is no success of the mail that it is about.
    ...(message.reportOn !== undefined &&
      recipient.state === "delivered" && { tone: "idle", label: "Sender told" }),
    ...laterNews(recipient.state, events.get(String(recipient.position)) ?? []),
  }));
}

function laterNews(
  state: RecipientState,
  events: readonly HistoryEvent[],
): Partial<ShownRecipient> {
  const last = (kind: string): HistoryEvent | undefined =>
    events.findLast((it) => it.kind === kind);
  const deletion = state === "deleted" && last("deleted");
  if (deletion) return { label: `Deleted ${deletion.detail}` };
  if (state !== "delivered") return {};
  const bounce = last("bounced");
  if (bounce) return { tone: "bad", label: "Bounced later", reason: `Bounced ${bounce.detail}` };
  // Anyone can write a report, so one that could not be proved is a warning.
  const claim = events.findLast((it) => it.kind === "reported" && it.detail.startsWith("bounce"));
  return claim ? { tone: "warn", label: "Bounce reported", reason: claim.detail } : {};
}
