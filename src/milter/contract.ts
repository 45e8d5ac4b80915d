// What the milter server and its handler know of each other.
import type { Body } from "../message/body.js";
import type { HeaderField } from "../message/header.js";
import type { SmtpReply } from "../message/smtp-reply.js";

/** The SMTP client that is talking to the MTA. */
export interface MilterClient {
  /** Its host name, as the MTA found it in DNS. */
  readonly name: string;
  /** Its IP address, or empty if it has none. */
  readonly address: string;
}

/**
 * A message that the MTA is beginning to send. The handler reads as much as it needs, the header
 * first. Reading throws `Abandoned` or `ProtocolError`, which the handler must let through.
 */
export interface MilterMessage {
  readonly client: MilterClient;
  /** The addresses have no angle brackets. */
  readonly sender: string;
  readonly recipients: readonly string[];
  /** False if the MTA hides the space after each field's colon, so that we can only guess at it. */
  readonly exactHeader: boolean;
  /** The value of a macro, named without braces. An empty value counts as none. */
  macro(name: string): string | undefined;
  readHeader(onField: (field: HeaderField) => void): Promise<void>;
  readBody(): AsyncIterable<Buffer>;
}

/** `position` counts the fields of that name that the MTA sent, from 1. */
export type Change =
  | { readonly kind: "deleteField"; readonly name: string; readonly position: number }
  | { readonly kind: "changeField"; readonly field: HeaderField; readonly position: number }
  | { readonly kind: "appendField" | "prependField"; readonly field: HeaderField }
  | { readonly kind: "replaceBody"; readonly body: Body }
  | { readonly kind: "changeSender" | "addRecipient" | "deleteRecipient"; readonly address: string }
  | { readonly kind: "quarantine"; readonly reason: string };

/** What the MTA is to do. It makes the changes in their order. */
export type Decision =
  | { readonly kind: "accept"; readonly changes: readonly Change[] }
  | { readonly kind: "refuse"; readonly reply: SmtpReply }
  | { readonly kind: "discard" };

/**
 * `respond` reads what is left of the message, and sends the decision. It rejects with
 * `NotPermitted`, having sent nothing, if the MTA does not allow one of the changes.
 */
export type MilterHandler = (
  message: MilterMessage,
  respond: (decision: Decision) => Promise<void>,
) => Promise<void>;

export class NotPermitted extends Error {
  override name = "NotPermitted";
}
