// Writes a delivery report as a multipart/report (RFC 6522). Apart from an international address
// in To, it is 7-bit, so that it gets through wherever it goes.
import { isAscii } from "node:buffer";
import { randomUUID } from "node:crypto";
import * as base64 from "nodemailer/lib/base64";
import * as quotedPrintable from "nodemailer/lib/qp";
import { domainOf } from "../../message/domain.js";
import type { Dsn } from "../../message/dsn.js";
import { formatDate, makeField, textField } from "../../message/field.js";
import { MAX_LINE } from "../../message/octets.js";
import { submittedSender } from "../../message/return-path.js";
import { deliveryStatus } from "./delivery-status.js";
import { explanation, subjectOf } from "./explanation.js";
import { plainLine, type ReportFacts } from "./report-facts.js";

interface Part {
  readonly type: string;
  readonly encoding?: "quoted-printable" | "base64";
  readonly content: Buffer | string;
}

export function composeReport(facts: ReportFacts): Dsn {
  const { message } = facts;
  // The boundary is random, so that the returned message cannot contain it.
  const boundary = `report-${randomUUID()}`;
  const parts: Part[] = [
    textPart(explanation(facts)),
    { type: "message/delivery-status", content: deliveryStatus(facts) },
    returnedPart(facts),
  ];
  const pieces = [
    reportHeader(facts, boundary),
    ...parts.flatMap(({ type, encoding, content }) => [
      `\r\n--${boundary}\r\nContent-Type: ${type}\r\n`,
      encoding ? `Content-Transfer-Encoding: ${encoding}\r\n\r\n` : "\r\n",
      content,
    ]),
    `\r\n--${boundary}--\r\n`,
  ];
  return {
    reportOn: message.id,
    // RFC 3461 §6.1: a report has the null sender, and asks for no report in turn.
    envelope: {
      sender: "",
      recipients: [{ address: submittedSender(message), notify: ["NEVER"] }],
    },
    content: Buffer.concat(pieces.map((piece) => Buffer.from(piece))),
  };
}

function reportHeader(facts: ReportFacts, boundary: string): Buffer {
  const { message, from, hostname, now } = facts;
  const inThread = /^<[!-;=?-~]{1,900}>$/.test(message.messageId);
  const thread = inThread ? ["In-Reply-To", "References"] : [];
  const fields = [
    makeField("From", `Mail Delivery System <${from}>`),
    makeField("To", `<${headerAddress(submittedSender(message))}>`),
    textField("Subject", subjectOf(facts)),
    makeField("Date", formatDate(now)),
    makeField("Message-ID", `<${randomUUID()}@${hostname}>`),
    ...thread.map((name) => makeField(name, message.messageId)),
    // RFC 3834 §5: this field stops automatic replies to the report.
    makeField("Auto-Submitted", "auto-replied"),
    makeField("MIME-Version", "1.0"),
    makeField(
      "Content-Type",
      `multipart/report; report-type=delivery-status; boundary=${boundary}`,
    ),
  ];
  return Buffer.concat(fields.map(({ raw }) => raw));
}

/** Writes the domain as A-labels, so that only an international local part needs SMTPUTF8. */
function headerAddress(address: string): string {
  const domain = domainOf(address);
  return plainLine(
    domain ? `${address.slice(0, address.lastIndexOf("@"))}@${domain}` : address,
    320,
  );
}

function textPart(text: string): Part {
  const type = "text/plain; charset=utf-8";
  if (isSevenBit(Buffer.from(text))) return { type, content: text };
  const content = quotedPrintable.wrap(quotedPrintable.encode(text), 76);
  return { type, encoding: "quoted-printable", content };
}

function returnedPart({ header, body }: ReportFacts): Part {
  const content = body ? Buffer.concat([header, body]) : header.subarray(0, -2);
  if (isSevenBit(header)) return { type: body ? "message/rfc822" : "text/rfc822-headers", content };
  // RFC 6532 §3.7 and RFC 6533 §4.3: these types hold UTF-8 headers, and may be encoded.
  const type = body ? "message/global" : "message/global-headers";
  return { type, encoding: "base64", content: base64.wrap(base64.encode(content), 76) };
}

function isSevenBit(bytes: Buffer): boolean {
  const lines = bytes.toString("latin1").split("\r\n");
  return isAscii(bytes) && lines.every((line) => line.length <= MAX_LINE);
}
