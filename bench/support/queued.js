import { randomUUID } from "node:crypto";
import { memoryBody } from "../../dist/message/body.js";
import { newQueueId } from "../../dist/store/queue/queue-id.js";
import { messageOf } from "./figures.js";

export const SCHEDULED = { destination: "backlog", stream: "" };

const BYTES = messageOf(4000);
const SPLIT = BYTES.indexOf("\r\n\r\n") + 4;

/** A message of 4 KB for `SCHEDULED`, as submission would hand it to the store. */
export function queuedMessage(leaseToken) {
  const now = Date.now();
  const address = `${randomUUID().slice(0, 8)}@backlog.test`;
  return {
    id: newQueueId(now),
    sender: "ann@example.com",
    from: "ann@example.com",
    submitter: "127.0.0.1",
    messageId: `<${randomUUID()}@example.com>`,
    subject: "Your order has been sent",
    stream: SCHEDULED.stream,
    signatures: [{ domain: "example.com", selector: "s1" }],
    size: BYTES.length,
    eightBit: false,
    utf8Header: false,
    acceptedAt: now,
    expiresAt: now + 86_400_000,
    header: BYTES.subarray(0, SPLIT),
    body: memoryBody(BYTES.subarray(SPLIT)),
    recipients: [{ address, destination: SCHEDULED.destination, state: "queued", leaseToken }],
  };
}
