import type { WebhookEvent } from "../../config/webhooks.js";
import type { MessageFacts } from "../../store/queue/records.js";

/** Something that happened to one recipient of our mail. */
export interface Fact {
  readonly kind: WebhookEvent;
  readonly address: string;
  readonly stream: string;
  readonly tenant?: string;
  /** How we know: `delivery`, `report`, `one-click`. */
  readonly source: string;
  readonly queueId?: string;
  /** The recipient's index in that message. */
  readonly position?: number;
  /** Absent once the message has left history. */
  readonly message?: Pick<
    MessageFacts,
    "messageId" | "from" | "subject" | "envid" | "tags" | "submissionId"
  >;
  /** The enhanced status code. */
  readonly status?: string;
  /** The reply or the Diagnostic-Code, or what else there is to say. */
  readonly detail?: string;
  readonly peer?: string;
  /** Whether the reply may be about the sender or another recipient, whatever its words. */
  readonly unattributed?: boolean;
}
