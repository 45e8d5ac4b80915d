// Parses the TXT record and the policy file of MTA-STS. Section numbers refer to RFC 8461.
import { SECOND } from "../../../base/clock.js";
import { canonicalDomain } from "../../../message/domain.js";

export interface StsPolicy {
  readonly mode: "enforce" | "testing" | "none";
  /** The permitted MX host names. Each may start with `*.`. */
  readonly mx: readonly string[];
  readonly maxAge: number;
}

/** The largest `max_age` that §3.2 allows, in seconds. */
const LONGEST_AGE = 31_557_600;

/** §3.1: the id of the one valid record. With none, or with several, no policy is announced. */
export function announcedId(records: readonly string[]): string | undefined {
  const [record, ...others] = records.filter((each) => /^v=STSv1[ \t]*;/.test(each));
  if (record === undefined || others.length > 0) return undefined;
  const field = record.split(";").find((each) => each.trim().startsWith("id="));
  return /^id=([A-Za-z0-9]{1,32})$/.exec(field?.trim() ?? "")?.[1];
}

/** §3.2: the policy, or else what is wrong with it. */
export function parsePolicy(text: string): StsPolicy | string {
  const lines = text.split("\n").map((line) => line.trim());
  const values = (name: string): string[] =>
    lines
      .filter((line) => line.startsWith(`${name}:`))
      .map((line) => line.slice(name.length + 1).trim());
  // If a field other than `mx` is repeated, the first value counts.
  const [version] = values("version");
  const [mode] = values("mode");
  const [age = ""] = values("max_age");
  const mx = values("mx").flatMap(hostPattern);
  if (version !== "STSv1") return "its version is not STSv1";
  if (mode !== "enforce" && mode !== "testing" && mode !== "none") return "it has no valid mode";
  if (!/^\d{1,10}$/.test(age)) return "it has no valid max_age";
  if (mx.length === 0 && mode !== "none") return "it has no valid mx";
  return { mode, mx, maxAge: Math.min(Number(age), LONGEST_AGE) * SECOND };
}

function hostPattern(value: string): string[] {
  const wildcard = value.startsWith("*.") ? "*." : "";
  const name = canonicalDomain(value.slice(wildcard.length));
  return name ? [wildcard + name] : [];
}

/** §4.1: a wildcard stands for exactly one label. */
export function listsHost({ mx }: StsPolicy, host: string): boolean {
  return mx.includes(host) || mx.includes(host.replace(/^[^.]+/, "*"));
}
