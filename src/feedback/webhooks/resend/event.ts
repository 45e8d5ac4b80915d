// Rewrites one of our webhooks as Resend would have sent it. The result depends only on the stored
// payload, so every attempt still sends the same bytes.
import { RESEND_NAMES } from "../../../config/resend-events.js";
import { splitQueueId } from "../../../store/queue/queue-id.js";
import { uuidOf } from "../../../store/queue/queue-uuid.js";
import { resendDomain, resendRecords, type DomainFacts } from "./domain.js";

interface MessageData {
  readonly recipient: string;
  readonly queueId: string | null;
  readonly submissionId?: string | null;
  readonly messageId: string | null;
  readonly from: string | null;
  readonly subject: string | null;
  readonly status: string | null;
  readonly detail: string | null;
  readonly tags?: Readonly<Record<string, string>> | null;
  readonly suppresses: boolean;
}

type DomainData = Omit<DomainFacts, "isFailing"> & { readonly flaggedAt: string | null };

interface Payload {
  readonly type: string;
  readonly timestamp: string;
  readonly data: unknown;
}

/** An event that Resend has no name for is left as it is. */
export function inResendFormat(payload: string): string {
  const { type: ours, timestamp, data } = JSON.parse(payload) as Payload;
  const names: Readonly<Record<string, string>> = RESEND_NAMES;
  const type = names[ours.replace(/^message\./, "")];
  if (type === undefined) return payload;
  const theirs = type.startsWith("domain.")
    ? domainData(data as DomainData)
    : emailData(type, data as MessageData, timestamp);
  return JSON.stringify({ type, created_at: timestamp, data: theirs });
}

function domainData(data: DomainData): object {
  const facts = { ...data, isFailing: data.status === "verified" && data.flaggedAt !== null };
  return { ...resendDomain(facts), records: resendRecords(facts) };
}

function emailData(type: string, data: MessageData, timestamp: string): object {
  const id = data.submissionId ?? data.queueId;
  const message = data.detail ?? "";
  return {
    created_at: id ? new Date(splitQueueId(id).time).toISOString() : timestamp,
    email_id: id ? uuidOf(id) : "",
    message_id: data.messageId ?? "",
    from: data.from ?? "",
    to: [data.recipient],
    subject: data.subject ?? "",
    tags: data.tags ?? {},
    ...(type === "email.bounced" && { bounce: { message, ...bounceKind(data) } }),
    ...(type === "email.suppressed" && {
      suppressed: { message, type: "OnAccountSuppressionList" },
    }),
  };
}

/**
 * Applications drop an address after a `Permanent` bounce. So that word is kept for an address that
 * does not exist, and is not used when mail expires or is refused for its content or its sender.
 */
function bounceKind({ status, suppresses }: MessageData): { type: string; subType: string } {
  if (suppresses || /^5\.1\.(?:1|2|3|6|10)$/.test(status ?? "")) {
    return { type: "Permanent", subType: "General" };
  }
  return { type: "Transient", subType: TRANSIENT[status?.slice(2) ?? ""] ?? "General" };
}

/** By the subject and detail of the enhanced status code (RFC 3463). */
const TRANSIENT: Readonly<Record<string, string>> = {
  "2.2": "MailboxFull",
  "2.3": "MessageTooLarge",
  "3.4": "MessageTooLarge",
};
