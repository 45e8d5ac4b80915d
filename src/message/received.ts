import { addressLiteral } from "./address-literal.js";
import { formatDate } from "./field.js";
import type { HeaderField } from "./header.js";

/** The client that a message came from, as a Received field records it. */
export interface Client {
  /** Its IP address, with no IPv4-mapped prefix. */
  readonly address: string;
  /** `ESMTP`, `ESMTPSA`, `UTF8SMTP`, `HTTP` and so on (RFC 3848, RFC 6531). */
  readonly protocol: string;
  /** The name that it gave in EHLO, unchecked. */
  readonly helo?: string;
}

interface Receipt {
  readonly submitter: Client;
  readonly hostname: string;
  readonly queueId: string;
  readonly now: number;
}

/**
 * Makes our Received field (RFC 5321 §4.4). It names neither the user nor a recipient, because
 * every recipient can read it. The operator can find both from the queue id.
 */
export function receivedField({ submitter, hostname, queueId, now }: Receipt): HeaderField {
  const lines = [
    `Received: from ${origin(submitter)}`,
    `\tby ${hostname} (Sealpost) with ${submitter.protocol} id ${queueId};`,
    `\t${formatDate(now)}`,
  ];
  return { name: "received", raw: Buffer.from(`${lines.join("\r\n")}\r\n`, "latin1") };
}

/** What follows `from` in a Received field. */
export function origin({ address, helo = "" }: Pick<Client, "address" | "helo">): string {
  // The client chose its EHLO name, so the name is written only if it looks like a host name.
  const name = /^[\w.-]{1,255}$/.test(helo) ? helo : undefined;
  const literal = addressLiteral(address);
  // There is no address if a proxy did not pass on the client's.
  return literal ? `${name ?? literal} (${literal})` : (name ?? "unknown");
}
