// Looks in a message for a failure report, or for attachments that may hold other reports.
import { createHash } from "node:crypto";
import { gather, type Body } from "../../message/body.js";
import { splitMessage } from "../../message/header-reader.js";
import { headerValue, type Header } from "../../message/header.js";
import { ANY_SIZE, OverLimit } from "../../message/limits.js";
import { allParts, outline, type Part } from "../../message/outline.js";
import { decodeContent } from "../../message/transfer-encoding.js";
import { reportedAddress, reportedDomain, reportedTime, type FailureReport } from "./report.js";
import type { Bytes } from "./unpack.js";

export interface ReportMail {
  readonly failure?: FailureReport;
  readonly attachments: readonly Bytes[];
}

const LIMITS = { ...ANY_SIZE, mimeDepth: 32, mimeParts: 1000 };
const LONGEST_FIELDS = 64 * 1024;

/** Exim sends failure reports as plain text, and only this subject marks them. */
const PLAIN_FAILURE = /^DMARC (?:Forensic|Failure) Report for (\S+) from IP (\S+)/i;

export async function splitMail(message: Body): Promise<{ header: Header; body: Body }> {
  const start = await gather(message.read(0, LIMITS.headerSize + 1024));
  const { header, body } = splitMessage(start, LIMITS);
  const offset = start.length - body.size;
  const size = message.size - offset;
  const read: Body["read"] = (from = 0, to = size) => message.read(offset + from, offset + to);
  return { header, body: { size, read } };
}

const ownParts = (part: Part): Part[] =>
  part.type.startsWith("multipart/") ? part.parts.flatMap(ownParts) : [part];

function failureReport(header: Header, fields: string, domain = "", address = ""): FailureReport {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}[ \\t]*:[ \\t]*(\\S.{0,320})`, "im").exec(fields)?.[1];
  const at = reportedTime(field("Arrival-Date")) ?? reportedTime(headerValue(header, "date"));
  const own = (name: string): string => headerValue(header, name)?.slice(0, 320) ?? "";
  const named = field("Reported-Domain") ?? /header\.from=([\w.@-]{1,320})/i.exec(fields)?.[1];
  return {
    kind: "failure",
    reporter: reportedDomain(own("from").replace(/>.*/s, "")),
    reportId: own("message-id") || createHash("sha256").update(fields).digest("hex").slice(0, 16),
    domain: reportedDomain(named ?? domain),
    sourceIp: reportedAddress(field("Source-IP") ?? address),
    beginsAt: at,
    endsAt: at,
  };
}

async function examine(message: Body): Promise<ReportMail> {
  const { header, body } = await splitMail(message);
  const root = await outline(header, body, LIMITS);
  const content = (part: Part, most = Infinity): AsyncIterable<Buffer> => {
    const end = part.encoding === "binary" ? part.binaryEnd : part.end;
    const raw = body.read(part.contentStart, Math.min(end, part.contentStart + most));
    return decodeContent(raw, part.encoding);
  };
  const textOf = async (part: Part | undefined): Promise<string> =>
    part ? (await gather(content(part, LONGEST_FIELDS))).toString() : "";

  const own = ownParts(root);
  // A bounce or a complaint returns a message, and whatever is attached to that is not a report.
  if (own.some(({ type }) => type.endsWith("delivery-status"))) return { attachments: [] };
  const fields = await textOf(own.find(({ type }) => type === "message/feedback-report"));
  if (/^Feedback-Type[ \t]*:\s{0,99}auth-failure/im.test(fields)) {
    const returned = await textOf(own.find(({ type }) => type.includes("/rfc822")));
    const author = /^From:.{0,320}?@([\w.-]{1,253})/im.exec(returned)?.[1];
    return { failure: failureReport(header, fields, author), attachments: [] };
  }
  if (fields !== "") return { attachments: [] };
  const [, domain, address] = PLAIN_FAILURE.exec(headerValue(header, "subject") ?? "") ?? [];
  if (domain) {
    const failure = failureReport(header, await textOf(own[0]), domain.slice(0, 320), address);
    return { failure, attachments: [] };
  }
  const leaves = allParts(root).filter(
    ({ parts, type }) => parts.length === 0 && type !== "text/html" && !type.startsWith("image/"),
  );
  return { attachments: leaves.map((part) => () => content(part)) };
}

/** Accepts any bytes. */
export async function examineMail(message: Body): Promise<ReportMail> {
  try {
    return await examine(message);
  } catch (error) {
    if (error instanceof OverLimit) return { attachments: [] };
    throw error;
  }
}
