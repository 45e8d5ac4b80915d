// The interface between the SMTP server and the code that uses it. No type of the smtp-server
// library appears here.
import type { X509Certificate } from "node:crypto";
import type { SecureContext } from "node:tls";
import type { Limits } from "../../config/limits.js";
import type { Network } from "../../config/network.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import type { Refusal } from "../../message/smtp-reply.js";

/**
 * The address of a client that a proxy does not name. Using the proxy's own address could give the
 * client the proxy's rights.
 */
export const UNKNOWN_ADDRESS = "unknown";

export interface ClientCertificate {
  readonly x509: X509Certificate;
  /** Whether it is in date, and leads to an authority that the TLS context trusts. */
  readonly trusted: boolean;
}

/** A connected client. The object lasts as long as the connection, but STARTTLS replaces it. */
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
  /**
   * Whether the client has yet to identify itself. If so, it is disconnected after `idleTimeout`.
   */
  isStranger?(client: Client): boolean;
  /** Whether the password is right. */
  login?(client: Client, user: string, password: string): Promise<boolean>;
  mail?(client: Client, sender: string, declaredSize?: number): Promise<void> | void;
  recipient?(client: Client, recipient: EnvelopeRecipient): Promise<void> | void;
  /**
   * Handles a message, and resolves to the text of the 250 reply. The content has its dot-stuffing
   * removed, and is read from the socket only as fast as the handler takes it. Reading throws a
   * `Refusal` if the client leaves, resets or exceeds a limit. Anything still unread when the
   * handler finishes is discarded.
   */
  message(client: Client, envelope: Envelope, content: AsyncIterable<Buffer>): Promise<string>;
  /**
   * Called for each refusal that the server makes by itself, except those thrown from the content.
   * `command` is the refused command, as far as it is safe to log.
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
  /** When AUTH is offered. If absent, it never is. */
  readonly auth?: "over-tls" | "always";
  /** Connections from these networks must begin with a PROXY header. */
  readonly proxies?: readonly Network[];
}
