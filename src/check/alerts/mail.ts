// Writes the mail that carries alerts and the digest. It is plain text, so nothing that it quotes
// from DNS, a report or a server can become a link's label, markup or a header field.
import { randomUUID } from "node:crypto";
import * as quotedPrintable from "nodemailer/lib/qp";
import { printable } from "../../base/log/printable.js";
import { counted, formatNumber, formatUtc } from "../../base/wording.js";
import { domainOf } from "../../message/domain.js";
import type { Dsn } from "../../message/dsn.js";
import { formatDate, makeField, textField } from "../../message/field.js";
import { ALERT_STREAM } from "../../message/routing.js";
import type { AlertContext } from "./context.js";
import type { Alert } from "./register.js";

export interface Letter {
  readonly subject: string;
  readonly text: string;
}

const MOST_IN_FULL = 20;

export function letterAbout(alerts: readonly Alert[]): Letter {
  const [first] = alerts;
  const more = alerts.length > 1 ? `, and ${counted(alerts.length - 1, "more change")}` : "";
  const rest = alerts.length - MOST_IN_FULL;
  const paragraphs = alerts.slice(0, MOST_IN_FULL).map(describe);
  if (rest > 0) paragraphs.push(`And ${formatNumber(rest)} more. \`sealpost alerts\` lists them.`);
  return { subject: `${first ? headline(first) : ""}${more}`, text: paragraphs.join("\n\n\n") };
}

function headline({ title, clearedAt }: Alert): string {
  return `${clearedAt === undefined ? "Alert" : "Cleared"}: ${title}`;
}

function describe(alert: Alert): string {
  const { detail, clearsWhen, relay, raisedAt, clearedAt } = alert;
  const raised = `Raised by ${relay} at ${formatUtc(raisedAt, "minute")} UTC`;
  if (clearedAt === undefined) {
    return `${headline(alert)}\n\n${detail}\n\n${raised}. The alert clears when ${clearsWhen}.`;
  }
  const cleared = `cleared at ${formatUtc(clearedAt, "minute")} UTC`;
  return `${headline(alert)}\n\n${raised}, and ${cleared}. Such an alert clears when ${clearsWhen}.`;
}

/** The trouble may be with a key, so the default is the first domain whose signature would pass. */
function author({ snapshot, keyWatch }: AlertContext): string {
  const { settings, keyring } = snapshot();
  const unpublished = new Set(keyWatch.latest().flatMap((it) => (it.published ? [] : it.domain)));
  const signing = [...settings.domains.keys()].filter(
    (domain) => keyring.signingFor(domain).kind === "sign",
  );
  const domain = signing.find((name) => !unpublished.has(name)) ?? signing[0];
  return settings.alerts?.from ?? `postmaster@${domain ?? settings.hostname}`;
}

export function composeMail(context: AlertContext, { subject, text }: Letter): Dsn {
  const { hostname, alerts } = context.snapshot().settings;
  const [from, to] = [author(context), alerts?.to ?? []];
  const fields = [
    makeField("From", `Sealpost <${from}>`),
    makeField("To", to.map((address) => `<${address}>`).join(", ")),
    textField("Subject", `[Sealpost] ${printable(subject)}`),
    makeField("Date", formatDate(context.clock.now())),
    makeField("Message-ID", `<${randomUUID()}@${domainOf(from) ?? hostname}>`),
    // RFC 3834 §5: this field stops automatic replies.
    makeField("Auto-Submitted", "auto-generated"),
    makeField("MIME-Version", "1.0"),
    makeField("Content-Type", "text/plain; charset=utf-8"),
    makeField("Content-Transfer-Encoding", "quoted-printable"),
  ];
  const lines = text.split("\n").map((line) => printable(line));
  const body = quotedPrintable.wrap(quotedPrintable.encode(`${lines.join("\r\n")}\r\n`), 76);
  return {
    reportOn: "",
    stream: ALERT_STREAM,
    // The null sender keeps an alert that cannot be delivered from causing a bounce.
    envelope: { sender: "", recipients: to.map((address) => ({ address, notify: ["NEVER"] })) },
    content: Buffer.concat([...fields.map(({ raw }) => raw), Buffer.from(`\r\n${body}`)]),
  };
}
