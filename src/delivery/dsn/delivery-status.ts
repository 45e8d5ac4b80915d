// The part of a report that programs read (RFC 3464 §2). It is always ASCII, so that any server
// can carry it and any reader parse it.
import { addressLiteral } from "../../message/address-literal.js";
import { canonicalDomain } from "../../message/domain.js";
import { formatDate, makeField } from "../../message/field.js";
import { hasEightBit } from "../../message/octets.js";
import { formatReply } from "../../message/smtp-reply.js";
import { sevenBitAddress } from "../../smtp/client/commands.js";
import type { ReportKind, Decision } from "../outcomes.js";
import { plainLine, type ReportFacts } from "./report-facts.js";

const ACTIONS: Readonly<Record<ReportKind, string>> = {
  refused: "failed",
  expired: "failed",
  delayed: "delayed",
  relayed: "relayed",
};

type Field = readonly [name: string, value: string | undefined];

export function deliveryStatus(facts: ReportFacts): string {
  const { message, hostname, decisions } = facts;
  const perMessage: Field[] = [
    ["Original-Envelope-Id", message.envid],
    ["Reporting-MTA", `dns; ${hostname}`],
    ["Arrival-Date", formatDate(message.acceptedAt)],
    ["X-Sealpost-Queue-Id", message.id],
  ];
  const groups = [perMessage, ...decisions.map((decision) => perRecipient(decision, facts))];
  return groups.map((fields) => fields.map(formatField).join("")).join("\r\n");
}

function perRecipient(decision: Decision, facts: ReportFacts): Field[] {
  const { recipient, result, outcome, untried } = decision;
  const { reportKind, message, now } = facts;
  const host = result.remote ? hostOf(outcome.peer ?? "") : undefined;
  // A 5xx about our own account only delays the message, and the status must agree with that.
  const status =
    reportKind === "delayed" ? `4${outcome.reply.status.slice(1)}` : outcome.reply.status;
  return [
    ["Original-Recipient", recipient.orcpt && originalRecipient(recipient.orcpt)],
    ["Final-Recipient", typedAddress("rfc822", recipient.address)],
    ["Action", ACTIONS[reportKind]],
    ["Status", status],
    ["Remote-MTA", host && `dns; ${host}`],
    ["Diagnostic-Code", `${result.remote ? "smtp" : "X-Sealpost"}; ${formatReply(result.reply)}`],
    ["Last-Attempt-Date", untried ? undefined : formatDate(now)],
    ["Will-Retry-Until", reportKind === "delayed" ? formatDate(message.expiresAt) : undefined],
  ];
}

function originalRecipient(orcpt: string): string {
  const split = orcpt.indexOf(";");
  return typedAddress(split < 0 ? "rfc822" : orcpt.slice(0, split), orcpt.slice(split + 1));
}

/** RFC 6533 §3: an address outside ASCII has the type utf-8, and a 7-bit form for this part. */
function typedAddress(type: string, address: string): string {
  return hasEightBit(address) ? `utf-8; ${sevenBitAddress(address)}` : `${type}; ${address}`;
}

/** The host of a peer written as `host:port`, with or without its address after the name. */
function hostOf(peer: string): string | undefined {
  const [, literal, name = ""] = /^(?:\[([^\]]+)\]|([^\s:[]+))/.exec(peer) ?? [];
  const host = literal ?? name;
  return addressLiteral(host) ?? canonicalDomain(host);
}

function formatField([name, value]: Field): string {
  return value ? makeField(name, plainLine(value).replace(/[^ -~]/gu, "?")).raw.toString() : "";
}
