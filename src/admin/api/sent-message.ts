// One submission as its application sees it. The queue may hold it as several copies, each with its
// own id, and this puts them together again.
import type { RecipientStatus, TracedMessage } from "../../store/queue/queue-admin.js";
import { SCHEDULED, type HistoryEvent } from "../../store/queue/records.js";

type Shared = "id" | "submitter" | "tenant" | "from" | "subject" | "messageId" | "stream";

export interface SentMessage extends Pick<
  TracedMessage,
  Shared | "tags" | "sendAt" | "acceptedAt"
> {
  /** `sent` means signed and handed to delivery. Each recipient's state says how that went. */
  readonly status: "scheduled" | "cancelled" | "sent";
  readonly recipients: readonly (RecipientStatus & { readonly queueId: string })[];
  readonly events: readonly HistoryEvent[];
}

export function sentMessage(copies: readonly TracedMessage[]): SentMessage | undefined {
  const [first] = copies;
  if (!first) return undefined;
  const { id, submitter, tenant, from, subject, messageId, stream, tags, sendAt } = first;
  const recipients = copies.flatMap((copy) =>
    copy.recipients.map((recipient) => ({ ...recipient, queueId: copy.id })),
  );
  const events = copies.flatMap((copy) => copy.events).sort((a, b) => a.at - b.at);
  // Signed copies count their time in the queue from their signing, and history has the submission.
  const acceptedAt = events.find(({ kind }) => kind === "scheduled")?.at ?? first.acceptedAt;
  const facts = { id, submitter, tenant, from, subject, messageId, stream, tags, sendAt };
  return { ...facts, acceptedAt, status: statusOf(recipients), recipients, events };
}

function statusOf(recipients: readonly RecipientStatus[]): SentMessage["status"] {
  const unsigned = recipients.filter(({ destination }) => destination === SCHEDULED);
  if (unsigned.some(({ state }) => state !== "deleted")) return "scheduled";
  return unsigned.length === recipients.length ? "cancelled" : "sent";
}
