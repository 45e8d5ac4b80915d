// Builds the probes, which are the test messages that `check` sends, and recognises them.
import { randomBytes } from "node:crypto";
import { domainOf } from "../../message/domain.js";
import { decodeWords } from "../../message/encoded-words.js";
import { formatDate, makeField } from "../../message/field.js";
import { headerValue, serializeHeader, type Header } from "../../message/header.js";
import { PROBE_ID } from "./signed-copy.js";

export const PROBE_KINDS = ["plain", "8-bit", "long-line", "html", "attachment"] as const;

export type ProbeKind = (typeof PROBE_KINDS)[number];

export interface Probe {
  readonly kind: ProbeKind;
  /** A random value that identifies this probe. Only the probe and replies to it contain it. */
  readonly token: string;
  readonly bytes: Buffer;
}

interface Content {
  readonly type: string;
  readonly encoding?: string;
  readonly lines: readonly string[];
}

const ABOUT = "Sealpost sent this message to see whether its signature survives the journey.";
const LINK = "https://example.com/sealpost";

/** The text has things that servers tend to alter: a link, a leading dot and a trailing space. */
const TEXT = [
  ABOUT,
  "You may delete it.",
  "",
  `A link: ${LINK}`,
  ".A leading dot",
  "-- ",
  "Sealpost",
];
const PLAIN = "text/plain; charset=utf-8";
const BOUNDARY = "=_sealpost";

function multipart(subtype: string, second: readonly string[]): Content {
  const first = [`Content-Type: ${PLAIN}`, "", ...TEXT];
  return {
    type: `multipart/${subtype}; boundary="${BOUNDARY}"`,
    lines: [`--${BOUNDARY}`, ...first, `--${BOUNDARY}`, ...second, `--${BOUNDARY}--`],
  };
}

const TABLE = Buffer.from(`item,amount\r\n${"probe,1\r\n".repeat(40)}`).toString("base64");

const CONTENTS: Readonly<Record<ProbeKind, Content>> = {
  plain: { type: PLAIN, lines: TEXT },
  "8-bit": { type: PLAIN, encoding: "8bit", lines: [ABOUT, "Grüße, € 5, Ελληνικά, 日本語."] },
  "long-line": { type: PLAIN, lines: [ABOUT, `${"One long line. ".repeat(100)}Its end.`] },
  html: multipart("alternative", [
    "Content-Type: text/html; charset=utf-8",
    "",
    "<html><body>",
    `<p>${ABOUT}</p>`,
    `<p><a href="${LINK}">A link</a></p>`,
    "</body></html>",
  ]),
  attachment: multipart("mixed", [
    "Content-Type: text/csv",
    'Content-Disposition: attachment; filename="probe.csv"',
    "Content-Transfer-Encoding: base64",
    "",
    ...(TABLE.match(/.{1,76}/g) ?? []),
  ]),
};

export function makeProbe(kind: ProbeKind, from: string, to: string, now: number): Probe {
  const token = randomBytes(10).toString("hex");
  const { type, encoding = "7bit", lines } = CONTENTS[kind];
  const header = serializeHeader([
    makeField("From", `Sealpost check <${from}>`),
    makeField("To", to),
    makeField("Subject", `Sealpost check ${token} (${kind})`),
    makeField("Date", formatDate(now)),
    makeField("Message-ID", `${PROBE_ID}${token}@${domainOf(from)}>`),
    makeField("Sealpost-Probe", token),
    // RFC 3834 §5: this field stops out-of-office replies.
    makeField("Auto-Submitted", "auto-generated"),
    makeField("MIME-Version", "1.0"),
    makeField("Content-Type", type),
    makeField("Content-Transfer-Encoding", encoding),
  ]);
  return { kind, token, bytes: Buffer.concat([header, Buffer.from(`${lines.join("\r\n")}\r\n`)]) };
}

/**
 * Whether a message is this probe. The token is in three fields, and any one is enough: a provider
 * may replace Message-ID, a gateway may drop an unknown field, and a server may rewrite Subject.
 */
export function isProbe(header: Header, { token }: Probe): boolean {
  const value = (name: string): string => headerValue(header, name) ?? "";
  // A bounce, reply or forward quotes the probe's Subject. It is not the probe, and must not be
  // deleted.
  const answers =
    value("in-reply-to") + value("references") !== "" ||
    value("return-path") === "<>" ||
    /^multipart\/report/i.test(value("content-type")) ||
    /^auto-replied/i.test(value("auto-submitted"));
  if (value("sealpost-probe") === token || value("message-id").includes(token)) return true;
  return !answers && decodeWords(value("subject").slice(0, 2000)).includes(token);
}
