// A report may be impossible to sign, because of a bad key. It must not leave unsigned, and must
// not hold up the outcome that it reports. So it is queued as a draft, under a destination that no
// agent serves. scheduler/unsigned-reports.ts tries to sign it again.
import { memoryBody } from "../../message/body.js";
import type { Dsn } from "../../message/dsn.js";
import { headerValue, parseHeader } from "../../message/header.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { MessageFacts, NewMessage } from "../../store/queue/records.js";

/** The destination of drafts. No route can have this name. */
export const UNSIGNED_REPORTS = "(unsigned reports)";

export function draftOf(report: Dsn, about: MessageFacts, from: string, now: number): NewMessage {
  const { content, envelope, reportOn } = report;
  const header = content.subarray(0, content.indexOf("\r\n\r\n") + 4);
  return {
    id: newQueueId(now),
    sender: envelope.sender,
    submitter: "the relay",
    reportOn,
    from,
    messageId: headerValue(parseHeader(header), "message-id") ?? "",
    subject: `Report on ${reportOn}, to be signed`,
    stream: "",
    signatures: [],
    size: content.length,
    eightBit: false,
    utf8Header: false,
    acceptedAt: now,
    expiresAt: now + about.expiresAt - about.acceptedAt,
    header,
    body: memoryBody(content.subarray(header.length)),
    recipients: envelope.recipients.map((recipient) => {
      return { ...recipient, destination: UNSIGNED_REPORTS, state: "queued" };
    }),
  };
}
