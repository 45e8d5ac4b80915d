// The test mailbox: an SMTP server that reports how a receiver would judge each message. It has no
// queue and no route, so it cannot relay. It is open to the network, so its memory use is limited.
import type { SecureContext } from "node:tls";
import { MINUTE, type Clock, type Service } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { Endpoint } from "../../config/values.js";
import type { ZoneResolver } from "../../dns/resolver.js";
import { domainOf } from "../../message/domain.js";
import type { Envelope } from "../../message/envelope.js";
import { formatDate } from "../../message/field.js";
import type { Header } from "../../message/header.js";
import { origin } from "../../message/received.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Client, SmtpHandlers } from "../../smtp/server/contract.js";
import { startSmtpServer } from "../../smtp/server/server.js";
import { examine, headerOf, type MailboxReport } from "./examine.js";
import type { Arrival } from "./findings.js";

export interface Delivered {
  readonly report: MailboxReport;
  /** The message as a receiver would store it, with Authentication-Results and Received on top. */
  readonly message: Buffer;
}

export interface MailboxOptions {
  readonly address: Endpoint;
  readonly hostname: string;
  readonly resolver: ZoneResolver;
  readonly clock: Clock;
  /** If this is set, STARTTLS is offered. */
  readonly tls?: SecureContext;
  /** The recipient domains to accept. The default is any. */
  readonly domains?: readonly string[];
  /** Chooses which messages to accept; the rest are deferred. The default is all. */
  readonly takes?: (header: Header) => boolean;
  readonly log?: Log;
  /** Called for each message. The sender gets 250 when this finishes, or 451 if it throws. */
  readonly onMessage: (delivered: Delivered) => Promise<void> | void;
}

export interface Mailbox extends Service {
  readonly address: Endpoint;
}

export const LARGEST_MESSAGE = 25 * 2 ** 20;
const MOST_BYTES_HELD = 64 * 2 ** 20;

const LIMITS = {
  messageSize: LARGEST_MESSAGE,
  recipients: 100,
  connections: 100,
  connectionsPerAddress: 25,
  idleTimeout: MINUTE,
  dataTimeout: 5 * MINUTE,
};

export async function startMailbox(options: MailboxOptions): Promise<Mailbox> {
  const { address, hostname, clock, log, tls } = options;
  const server = await startSmtpServer({
    address,
    hostname,
    clock,
    log,
    limits: LIMITS,
    tls: tls && { mode: "starttls", context: tls },
    handlers: handlersFor(options),
  });
  return { address: server.address, stop: () => server.close() };
}

function handlersFor(options: MailboxOptions): SmtpHandlers {
  const { domains } = options;
  let held = 0;
  return {
    recipient(_client, { address }) {
      // RFC 5321 §4.5.1: mail for a bare "postmaster" must always be accepted.
      if (!domains || /^postmaster$/i.test(address)) return;
      if (domains.includes(domainOf(address) ?? "")) return;
      throw new Refusal("recipient", 550, "5.7.1", "This test mailbox relays nothing");
    },
    async message(client, envelope, content) {
      const chunks: Buffer[] = [];
      let size = 0;
      try {
        for await (const chunk of content) {
          size += chunk.length;
          held += chunk.length;
          if (held > MOST_BYTES_HELD) throw new Refusal("busy", 452, "4.3.1", "Busy; try again");
          chunks.push(chunk);
        }
        return await receive(Buffer.concat(chunks.splice(0)), client, envelope, options);
      } finally {
        held -= size;
      }
    },
  };
}

async function receive(
  bytes: Buffer,
  client: Client,
  envelope: Envelope,
  options: MailboxOptions,
): Promise<string> {
  if (options.takes && !options.takes(headerOf(bytes))) {
    throw new Refusal("no-probe", 451, "4.3.2", "Only a running check's probes are taken here");
  }
  const { address, helo = "", secure } = client;
  const arrival: Arrival = {
    client: { address, helo, tls: options.tls ? secure : null },
    sender: envelope.sender,
    recipients: envelope.recipients.map((recipient) => recipient.address),
    receivedAt: options.clock.now(),
  };
  const report = await examine(bytes, arrival, options);
  const trace = report.authenticationResults + received(client, arrival, options.hostname);
  await options.onMessage({ report, message: Buffer.concat([Buffer.from(trace), bytes]) });
  return `Checked, and not passed on: ${verdictsInBrief(report)}`;
}

/** A one-line summary. It has no text from the message, so it is safe in a reply or a Subject. */
export function verdictsInBrief({ signatures, spf, dmarc }: MailboxReport): string {
  const best = signatures.find(({ result }) => result === "pass") ?? signatures[0];
  return `DKIM ${best?.result ?? "none"}, SPF ${spf.result}, DMARC ${dmarc.result}`;
}

/** Formats the Received field (RFC 5321 §4.4). */
function received({ protocol }: Client, { client, receivedAt }: Arrival, hostname: string): string {
  const by = `by ${hostname} (Sealpost test mailbox) with ${protocol}`;
  return `Received: from ${origin(client)}\r\n\t${by};\r\n\t${formatDate(receivedAt)}\r\n`;
}
