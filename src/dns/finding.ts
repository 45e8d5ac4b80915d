import type { DnsRecord } from "./record-formats.js";

/** One result of a DNS check. */
export interface Finding {
  /** A fault means that mail will fail at receivers, or that we could not rule that out. */
  readonly level: "fault" | "warning" | "note";
  /** A fixed name for programs, listed in docs/dns.md. */
  readonly code: string;
  /** What is wrong and what to do. It may quote text from DNS, so escape it for display. */
  readonly message: string;
  /** A record that would mend it. */
  readonly suggestion?: DnsRecord;
}

type Maker = (code: string, message: string, suggestion?: DnsRecord) => Finding;

const at =
  (level: Finding["level"]): Maker =>
  (code, message, suggestion) => ({ level, code, message, ...(suggestion && { suggestion }) });

export const fault = at("fault");
export const warning = at("warning");
export const remark = at("note");

export function hasFault(findings: readonly Finding[]): boolean {
  return findings.some(({ level }) => level === "fault");
}
