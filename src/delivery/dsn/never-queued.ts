// Writes the bounce for mail that the relay refused when no client was left to hear the refusal.
// Such mail never entered the queue, so the facts that a report needs are taken from the mail itself.
import type { BounceSettings } from "../../config/bounces.js";
import { gather, type Body } from "../../message/body.js";
import type { Dsn } from "../../message/dsn.js";
import { decodeWords } from "../../message/encoded-words.js";
import type { Envelope } from "../../message/envelope.js";
import { splitMessage } from "../../message/header-reader.js";
import { headerValue, serializeHeader, type Header } from "../../message/header.js";
import { ANY_SIZE } from "../../message/limits.js";
import { withCrlf } from "../../message/line-ends.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import { newQueueId } from "../../store/queue/queue-id.js";
import type { MessageFacts } from "../../store/queue/records.js";
import type { Decision } from "../outcomes.js";
import { composeReport } from "./compose.js";

interface RefusedMail {
  readonly envelope: Envelope;
  /** Absent if nothing of the message may be quoted. */
  readonly message?: Body;
  readonly reply: SmtpReply;
  readonly droppedAt: number;
}

interface Reporter {
  readonly hostname: string;
  readonly from: string;
  readonly returnSize: BounceSettings["returnSize"];
  readonly now: number;
}

/** The header may be what was too large, so only this much of it is read. */
const MOST_HEADER_BYTES = 16 * 1024;

/** Returns undefined if no bounce is wanted: the sender is null, or NOTIFY leaves out failures. */
export async function reportOnRefusal(
  { envelope, message, reply, droppedAt }: RefusedMail,
  { hostname, from, returnSize, now }: Reporter,
): Promise<Dsn | undefined> {
  const wanted = envelope.recipients.filter(({ notify }) => notify?.includes("FAILURE") ?? true);
  if (envelope.sender === "" || wanted.length === 0) return undefined;
  const decisions = wanted.map((recipient, position): Decision => ({
    recipient: { ...recipient, position, attempts: 0, warned: false },
    result: { kind: "refused", reply, remote: false },
    outcome: { kind: "bounced", position, reply },
    untried: true,
  }));
  const isWhole = envelope.ret === "FULL" && message !== undefined && message.size <= returnSize;
  const { header, body } = await quote(message, isWhole);
  const facts: MessageFacts = {
    ...envelope,
    id: newQueueId(now),
    submitter: "",
    from: "",
    messageId: headerValue(header, "message-id") ?? "",
    subject: decodeWords(headerValue(header, "subject") ?? ""),
    stream: "",
    signatures: [],
    size: message?.size ?? 0,
    eightBit: false,
    utf8Header: false,
    acceptedAt: Math.min(droppedAt, now),
    expiresAt: now,
  };
  const reportKind = reply.code < 500 ? "expired" : "refused";
  const returned = { header: serializeHeader(header), body };
  return composeReport({ reportKind, decisions, message: facts, ...returned, hostname, from, now });
}

/** The part of the message that is returned. A body is returned only if it is plain ASCII text. */
async function quote(
  message: Body | undefined,
  isWhole: boolean,
): Promise<{ header: Header; body?: Buffer }> {
  if (!message) return { header: [] };
  const bytes = await gather(message.read(0, isWhole ? message.size : MOST_HEADER_BYTES));
  const unlimited = { ...ANY_SIZE, headerSize: Infinity, headerFields: Infinity };
  const { header, body } = splitMessage(bytes, unlimited);
  const isPlain = isWhole && !/[^\t\n\r -~]/.test(bytes.toString("latin1"));
  return { header, body: isPlain ? withCrlf(await gather(body.read())) : undefined };
}
