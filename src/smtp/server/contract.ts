// What a user of the SMTP server gives it and gets from it. Nothing here is smtp-server's.
import type { X509Certificate } from "node:crypto";
import type { SecureContext } from "node:tls";
import type { Limits } from "../../config/limits.js";
import type { Network } from "../../config/network.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import type { Refusal } from "../../message/smtp-reply.js";

/** The address of a client that a proxy does not name. It must not pass for the proxy's own. */
export const UNKNOWN_ADDRESS = "unknown";

export interface ClientCertificate {
  readonly x509: X509Certificate;
  /** Whether it is in date, and leads to an authority that the TLS context trusts. */
  readonly trusted: boolean;
}

/** One object for the life of a connection, but for STARTTLS, which begins a new one. */
export interface Client {
  /** Its IP address, with no IPv4-mapped prefix. Behind a proxy, the one that the proxy gave. */
  readonly address: string;
  readonly secure: boolean;
  readonly certificate?: ClientCertificate;
  /** The name that it gave in EHLO, if any: one word with no control character, else unchecked. */
  readonly helo?: string;
  /** For the Received field, from MAIL on: `ESMTP`, `ESMTPSA`, `UTF8SMTP`… (RFC 3848, 6531). */
  readonly protocol: string;
  /** The name that it logged in with. */
  readonly user?: string;
}

/** A handler refuses by throwing a `Refusal`. Any other error is logged, and answered with 451. */
export interface SmtpHandlers {
  /** Before the greeting. A refusal closes the connection. */
  connect?(client: Client): void;
  /** Whether it has yet to show who it is. Such a client may stay for one idle time-out. */
  isStranger?(client: Client): boolean;
  /** Whether the password is right. */
  login?(client: Client, user: string, password: string): Promise<boolean>;
  mail?(client: Client, sender: string, declaredSize?: number): Promise<void> | void;
  recipient?(client: Client, recipient: EnvelopeRecipient): Promise<void> | void;
  /**
   * Resolves to the text of the 250 reply. The content is the message less dot-stuffing, and is
   * read from the socket no faster than it is taken. It throws a `Refusal` where the client leaves,
   * resets or passes a limit. Whatever is unread when the handler settles is discarded.
   */
  message(client: Client, envelope: Envelope, content: AsyncIterable<Buffer>): Promise<string>;
  /**
   * Hears of each refusal that the server makes by itself, except those that the content throws.
   * `command` is what was refused, as far as that is safe to log.
   */
  refused?(client: Client, refusal: Refusal, command?: string): void;
}

interface ServerTls {
  /** `required` is STARTTLS, with no mail taken before it. */
  readonly mode: "starttls" | "required" | "implicit";
  readonly context: SecureContext;
  readonly requestCertificate?: boolean;
}

export type ServerLimits = Pick<
  Limits,
  | "messageSize"
  | "recipients"
  | "connections"
  | "connectionsPerAddress"
  | "failedLogins"
  | "idleTimeout"
  | "dataTimeout"
>;

/** What can change while a server runs. An open connection follows at its next command. */
export interface ServerSettings {
  readonly hostname: string;
  readonly limits: ServerLimits;
  readonly tls?: ServerTls;
  /** When AUTH is offered. Absent: never. */
  readonly auth?: "over-tls" | "always";
  /** Connections from these begin with a PROXY header. */
  readonly proxies?: readonly Network[];
}
