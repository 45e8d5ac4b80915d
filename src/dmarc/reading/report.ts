// The three kinds of report, as they are once read, and the limits on reading them.
import { isIP, SocketAddress } from "node:net";
import { plainAddress } from "../../config/network.js";
import { canonicalDomain } from "../../message/domain.js";
import type { AuthResult } from "../../store/dmarc/records.js";

export const MOST_UNPACKED = 100_000_000;
export const MOST_DEPTH = 32;

/** A report that cannot be read. The message is a clause that names the cause. */
export class UnreadableReport extends Error {
  override name = "UnreadableReport";
}

export const tooDeep = (): Error =>
  new UnreadableReport(`it is nested more than ${MOST_DEPTH} levels deep`);

interface Heading {
  readonly reporter: string;
  readonly reportId: string;
  /** Empty if the report names none. */
  readonly domain: string;
  readonly beginsAt?: number | undefined;
  readonly endsAt?: number | undefined;
}

/** RFC 7489 §7.2 and RFC 9990. Its records are handed over one by one while it is read. */
export interface AggregateReport extends Heading {
  readonly kind: "aggregate";
  /** The tags of the DMARC record that the receiver saw. */
  readonly policy: Readonly<Record<string, string>>;
  readonly messages: number;
  readonly passing: number;
}

export interface AggregateRecord {
  readonly sourceIp: string;
  readonly count: number;
  readonly disposition: string;
  /** `pass` only if the check passed for a domain that aligns with From. */
  readonly dkim: string;
  readonly spf: string;
  /** Why the receiver did not apply the policy, such as `forwarded`. */
  readonly reasons: readonly string[];
  readonly headerFrom: string;
  readonly envelopeFrom: string;
  readonly dkimResults: readonly AuthResult[];
  readonly spfResults: readonly AuthResult[];
}

export const passes = ({ dkim, spf }: AggregateRecord): boolean =>
  dkim === "pass" || spf === "pass";

/** RFC 8460: how other servers fared in sending to the domain over TLS. */
export interface TlsReport extends Heading {
  readonly kind: "tls";
  readonly successes: number;
  readonly failures: number;
  /** Failed sessions by their result type, such as `certificate-expired`. */
  readonly causes: Readonly<Record<string, number>>;
}

/** RFC 6591: one message that failed. The message itself is never kept. */
export interface FailureReport extends Heading {
  readonly kind: "failure";
  readonly sourceIp: string;
}

export type Report = AggregateReport | TlsReport | FailureReport;

/** Reporters also write addresses, angle brackets and capitals where a domain belongs. */
export function reportedDomain(text = ""): string {
  return canonicalDomain(text.replace(/^.*@|[<>\s]/gs, "")) ?? "";
}

/** An IP address in one spelling, or empty if the text is none. */
export function reportedAddress(text = ""): string {
  const address = text.replace(/^\[?(?:IPv6:)?|[\]\s(%].*$/gis, "");
  const family = isIP(address);
  if (family !== 6) return family === 4 ? address : "";
  return plainAddress(new SocketAddress({ address, family: "ipv6" }).address);
}

const MOST_COUNT = 1e9;
const LAST_TIME = Date.UTC(9999, 0);

/** Undefined unless the value is a count. The limit keeps every sum exact. */
export function reportedCount(value: unknown): number | undefined {
  const count = /^\+?\d+(?:\.0*)?$/.test(String(value).trim()) ? Number(value) : Infinity;
  return count <= MOST_COUNT ? count : undefined;
}

/** Reads seconds since the epoch, as DMARC has it, and also milliseconds and written dates. */
export function reportedTime(text = ""): number | undefined {
  const number = /^\d+(?:\.\d*)?$/.test(text) ? Number(text) : undefined;
  const time = number === undefined ? Date.parse(text) : number < 1e11 ? number * 1000 : number;
  return time >= 0 && time < LAST_TIME ? Math.floor(time) : undefined;
}
