import type { Header } from "../message/header.js";

/** Which fields a signature covers. Names are in any letter case, and may end in `*`. */
export interface HeaderPolicy {
  /** Signed where present, in place of the default list. */
  readonly headers?: readonly string[];
  /** Signed once more than they occur, so that none can be added. Replaces the default list. */
  readonly oversign?: readonly string[];
  /** Never signed, whatever the other two lists say, because the upstream rewrites them. */
  readonly unsigned?: readonly string[];
}

/** Fields that a reader sees or replies to. An attacker who adds one changes the message. */
const OVERSIGNED = [
  "from",
  "reply-to",
  "subject",
  "to",
  "cc",
  "date",
  "message-id",
  "content-type",
];

/** A later server may add one of these if it is missing, but has no reason to add a second. */
const OVERSIGNED_WHERE_PRESENT = [
  "sender",
  "mime-version",
  "content-transfer-encoding",
  "in-reply-to",
  "references",
];

const SIGNED = [...OVERSIGNED, ...OVERSIGNED_WHERE_PRESENT, "resent-*", "list-*", "feedback-id"];

/** These count only when signed (RFC 8058 §4, RFC 9477 §3.1), so `headers` cannot omit them. */
const ALWAYS_SIGNED = ["list-unsubscribe", "list-unsubscribe-post", "cfbl-*", "x-sealpost-token"];

/** Servers add or remove these in normal delivery, so signing them would break the signature. */
const NEVER_SIGNED = ["received", "return-path", "x-ms-exchange-*", "dkim-signature"];

interface Rules {
  readonly signs: (name: string) => boolean;
  readonly oversigns: (name: string) => boolean;
  readonly evenWhereAbsent: readonly string[];
}

const DEFAULT_POLICY: HeaderPolicy = {};
const compiled = new WeakMap<HeaderPolicy, Rules>();

/** The names for `h=`: one for each covered field, and one more for each oversigned name. */
export function namesToSign(header: Header, policy = DEFAULT_POLICY): string[] {
  const rules = compiled.get(policy) ?? compile(policy);
  const present = header.map((field) => field.name).filter(rules.signs);
  const extra = new Set([...rules.evenWhereAbsent, ...present.filter(rules.oversigns)]);
  return [...present, ...extra];
}

/** Whether a name can stand in `h=`: no colon or semicolon, and short enough for one line. */
export function isListable(name: string): boolean {
  return /^[!-9<-~]{1,900}$/.test(name);
}

function compile(policy: HeaderPolicy): Rules {
  const { headers = SIGNED, oversign, unsigned = [] } = policy;
  const barred = matcher([...NEVER_SIGNED, ...unsigned]);
  const listed = matcher([...headers, ...(oversign ?? []), ...ALWAYS_SIGNED]);
  // RFC 6376 §5.4: From is always signed.
  const signs = (name: string): boolean =>
    name === "from" || (listed(name) && !barred(name) && isListable(name));
  const named = (oversign ?? OVERSIGNED).map((name) => name.toLowerCase());
  const rules = {
    signs,
    oversigns: matcher(oversign ?? OVERSIGNED_WHERE_PRESENT),
    evenWhereAbsent: ["from", ...named.filter((name) => !name.endsWith("*") && signs(name))],
  };
  compiled.set(policy, rules);
  return rules;
}

function matcher(patterns: readonly string[]): (name: string) => boolean {
  const lower = patterns.map((pattern) => pattern.toLowerCase());
  const names = new Set(lower);
  const prefixes = lower.filter((name) => name.endsWith("*")).map((name) => name.slice(0, -1));
  return (name) => names.has(name) || prefixes.some((prefix) => name.startsWith(prefix));
}
