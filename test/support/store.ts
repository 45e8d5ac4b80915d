import { join } from "node:path";
import { onTestFinished } from "vitest";
import { memoryBody } from "../../src/message/body.js";
import { openStore, type StoreOptions } from "../../src/store/open.js";
import { newQueueId } from "../../src/store/queue/queue-id.js";
import type { NewMessage, NewRecipient } from "../../src/store/queue/records.js";
import { scratchFolder } from "./scratch.js";

/** Where a SQLite queue may be made, in a folder that goes when the running test ends. */
export function temporaryLocation() {
  return { engine: "sqlite", file: join(scratchFolder(), "queue.db") } as const;
}

/** A store that is closed when the running test ends. Its worker runs from dist/: build first. */
export async function temporaryStore(
  options: StoreOptions = {},
  location: Parameters<typeof openStore>[0] = temporaryLocation(),
) {
  const store = await openStore(location, options);
  onTestFinished(() => store.close());
  return store;
}

/** The scheduled queue of a message from `newMessage`, unless it is told otherwise. */
export const SCHEDULED = { destination: "upstream", stream: "" };

type Changes = Partial<Omit<NewMessage, "recipients" | "body">> & {
  body?: NewMessage["body"] | Buffer | string;
  recipients?: readonly (string | Partial<NewRecipient>)[];
};

/** A small message from ann@example.com. Give `acceptedAt` where the clock is a fake one. */
export function newMessage(changes: Changes = {}): NewMessage {
  const { acceptedAt = Date.now(), recipients = ["bob@example.net"] } = changes;
  const { id = newQueueId(acceptedAt), body: given = "Hello.\r\n" } = changes;
  const { header = Buffer.from("From: ann@example.com\r\nSubject: Hello\r\n\r\n") } = changes;
  const isBytes = typeof given === "string" || Buffer.isBuffer(given);
  const body = isBytes ? memoryBody(Buffer.from(given)) : given;
  return {
    sender: "ann@example.com",
    submitter: "127.0.0.1",
    from: "ann@example.com",
    messageId: `<${id}@example.com>`,
    subject: "Hello",
    stream: SCHEDULED.stream,
    signatures: [{ domain: "example.com", selector: "s1" }],
    size: header.length + body.size,
    eightBit: false,
    utf8Header: false,
    expiresAt: acceptedAt + 5 * 24 * 3600 * 1000,
    ...changes,
    id,
    acceptedAt,
    header,
    body,
    recipients: recipients.map((recipient) => ({
      address: "bob@example.net",
      destination: SCHEDULED.destination,
      state: "queued",
      ...(typeof recipient === "string" ? { address: recipient } : recipient),
    })),
  };
}
