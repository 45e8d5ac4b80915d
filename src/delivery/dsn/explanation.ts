// The part of a report that people read. Its first line says what happened, since that is all
// that a preview shows.
import { DAY, HOUR, MINUTE, SECOND } from "../../base/clock.js";
import { counted } from "../../base/wording.js";
import { formatDate } from "../../message/field.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { ReportKind, Decision } from "../outcomes.js";
import { plainLine, type ReportFacts } from "./report-facts.js";

const SUBJECTS: Readonly<Record<ReportKind, string>> = {
  refused: "Undeliverable",
  expired: "Undeliverable",
  delayed: "Delivery delayed",
  relayed: "Relayed",
};

/**
 * Plain explanations of enhanced status codes (RFC 3463 §3, 6531, 7372, 7505). The key is the code
 * without its class, or else its subject digit alone.
 */
const MEANINGS: Readonly<Record<string, string>> = {
  "1.1": "There is no such mailbox. Check the address for a typing mistake.",
  "1.2": "The domain does not exist or takes no mail. Check the part after the @.",
  "1.3": "The address is not well formed.",
  "1.6": "The mailbox has moved.",
  "1.7": "The receiving server does not accept your address as a sender.",
  "1.8": "The receiving server does not accept your address as a sender.",
  "1.10": "The address or its domain takes no mail.",
  "2.1": "The mailbox is disabled.",
  "2.2": "The mailbox is full.",
  "2.3": "The message is too large for the mailbox.",
  "3.4": "The message is too large for the receiving server.",
  "4.1": "The receiving server could not be reached.",
  "4.2": "The connection to the receiving server broke.",
  "4.3": "The receiving server could not be looked up in DNS.",
  "4.5": "A lot of other mail is waiting to go the same way.",
  "4.6": "The message was going round in a loop.",
  "6.3": "The receiving server cannot take the message as it is encoded.",
  "6.7": "The receiving server cannot take addresses with letters outside ASCII.",
  "7.26": "The receiving server could not confirm who sent it. Tell your mail administrator.",
  "7": "A rule of security or policy stood in the way. Your mail administrator can tell more.",
};

export function subjectOf({ reportKind, message }: ReportFacts): string {
  const original = plainLine(message.subject, 200);
  return original ? `${SUBJECTS[reportKind]}: ${original}` : SUBJECTS[reportKind];
}

export function explanation(facts: ReportFacts): string {
  const { reportKind, decisions, message, hostname, body } = facts;
  const paragraphs = [
    opening(facts),
    ...decisions.map((decision) => aboutRecipient(decision, reportKind)),
    [
      `Subject:  ${plainLine(message.subject, 200) || "(none)"}`,
      `Sent:     ${formatDate(message.acceptedAt)}`,
      `Queue id: ${message.id} at ${hostname}`,
    ].join("\r\n"),
    body ? "Your message is attached." : "The header of your message is attached.",
  ];
  return `${paragraphs.join("\r\n\r\n")}\r\n`;
}

function opening({ reportKind, decisions, message, now }: ReportFacts): string {
  const [first, second] = decisions;
  const whom =
    first && !second ? plainLine(first.recipient.address) : `${decisions.length} recipients`;
  const age = inWords(now - message.acceptedAt);
  const lines: Record<ReportKind, string[]> = {
    refused: [`Your message to ${whom} could not be delivered.`, "It will not be tried again."],
    expired: [
      `Your message to ${whom} could not be delivered.`,
      `It was tried for ${age}, and will not be tried again.`,
    ],
    delayed: [
      `Your message to ${whom} has not been delivered yet, after ${age}.`,
      now < message.expiresAt
        ? `You need not send it again: it will be tried until ${formatDate(message.expiresAt)}.`
        : "You need not send it again: it will be tried when its turn comes.",
    ],
    relayed: [
      `Your message to ${whom} was passed on to the next mail server.`,
      "That server does not confirm delivery, so no further notice of success will come.",
    ],
  };
  return lines[reportKind].join("\r\n");
}

function aboutRecipient({ recipient, result, outcome }: Decision, reportKind: ReportKind): string {
  const [, subject = "", detail = ""] = result.reply.status.split(".");
  const meaning =
    reportKind !== "relayed" && (MEANINGS[`${subject}.${detail}`] ?? MEANINGS[subject]);
  const source = result.remote ? `${plainLine(outcome.peer ?? "The next server")} said` : "Reason";
  const lines = [meaning, `${source}: ${plainLine(formatReply(result.reply))}`].filter(Boolean);
  return [plainLine(recipient.address), ...lines].join("\r\n    ");
}

function inWords(span: number): string {
  const units = [
    ["day", DAY],
    ["hour", HOUR],
    ["minute", MINUTE],
  ] as const;
  const [name, unit] = units.find(([, length]) => span >= 2 * length) ?? ["second", SECOND];
  return counted(Math.max(1, Math.round(span / unit)), name);
}
