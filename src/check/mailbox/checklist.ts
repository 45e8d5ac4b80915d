// The rules that Gmail, Yahoo and Microsoft set for senders of about 5,000 messages a day or more.
import { headerValue, type Header } from "../../message/header.js";
import { CR, LF, MAX_LINE } from "../../message/octets.js";
import { authorDomain } from "../auth/dmarc.js";
import type { Findings } from "./findings.js";

type Receiver = "Gmail" | "Yahoo" | "Microsoft";

interface RuleResult {
  /** `unknown` means that this one message cannot show whether the rule is met. */
  readonly result: "pass" | "fail" | "unknown";
  /** Why, as a clause to show to the user. */
  readonly detail: string;
}

export interface ChecklistItem extends RuleResult {
  /** A fixed name for programs, listed in docs/checking.md. */
  readonly rule: string;
  readonly title: string;
  readonly requiredBy: readonly Receiver[];
}

interface Facts extends Findings {
  readonly header: Header;
  readonly message: Buffer;
}

const pass = (detail: string): RuleResult => ({ result: "pass", detail });
const fail = (detail: string): RuleResult => ({ result: "fail", detail });
const unknown = (detail: string): RuleResult => ({ result: "unknown", detail });

const ALL: readonly Receiver[] = ["Gmail", "Yahoo", "Microsoft"];
const TWO: readonly Receiver[] = ["Gmail", "Yahoo"];

// prettier-ignore
const RULES: readonly [string, string, readonly Receiver[], (facts: Facts) => RuleResult][] = [
  ["dkim", "DKIM passes", ALL, dkim],
  ["spf", "SPF passes", ALL, ({ spf }) => fromResult(spf)],
  ["dmarc-record", "DMARC record", ALL, dmarcRecord],
  ["alignment", "From is aligned", ALL, alignment],
  ["reverse-dns", "Reverse DNS", TWO, ({ reverseDns }) => fromResult(reverseDns)],
  ["tls", "Sent over TLS", ["Gmail"], tls],
  ["format", "Message format", TWO, format],
  ["one-click", "One-click unsubscribe", TWO, oneClick],
  ["unsubscribe-works", "Unsubscribing works", TWO, () => unknown("one message cannot show that the body has a clear link, or that requests are honoured in two days")],
  ["spam-rate", "Spam rate under 0.3%", TWO, () => unknown("only the receiver knows: see Google Postmaster Tools and Yahoo Sender Hub")],
];

export function checklistFor(facts: Facts): ChecklistItem[] {
  return RULES.map(([rule, title, requiredBy, judge]) =>
    Object.assign({ rule, title, requiredBy }, judge(facts)),
  );
}

function fromResult({ result, reason }: { result: string; reason: string }): RuleResult {
  if (result === "temperror") return unknown(reason);
  return result === "pass" ? pass(reason) : fail(reason);
}

function dkim({ signatures }: Facts): RuleResult {
  const passed = signatures.filter(({ result }) => result === "pass");
  const rsa = passed.find(({ keyBits }) => keyBits !== undefined);
  if (rsa) return pass(`${rsa.domain}, with a key of ${rsa.keyBits} bits`);
  const unread = signatures.find(({ result }) => result === "temperror");
  if (unread) return unknown(unread.reason);
  if (passed.length > 0) return fail("only Ed25519 passes, which large receivers ignore; add RSA");
  return fail(signatures.length > 0 ? "no signature passes" : "the message is not signed");
}

function dmarcRecord({ dmarc }: Facts): RuleResult {
  return dmarc.policy === null ? fromResult(dmarc) : pass(`the policy is ${dmarc.policy}`);
}

function alignment({ dmarc }: Facts): RuleResult {
  const by = [dmarc.aligned.dkim && "DKIM", dmarc.aligned.spf && "SPF"].filter(Boolean);
  if (by.length > 0) return pass(`by ${by.join(" and ")}`);
  if (dmarc.result !== "none") return fromResult(dmarc);
  return fail(`neither DKIM nor SPF passes for ${dmarc.domain}`);
}

function tls({ client }: Facts): RuleResult {
  if (client.tls === null) return unknown("this mailbox offers no TLS");
  return client.tls
    ? pass("on the connection to this mailbox")
    : fail("the server that delivered it did not use STARTTLS");
}

/** The fields that RFC 5322 §3.6 allows only once. */
const AT_MOST_ONCE = "date from sender reply-to to cc bcc message-id subject".split(" ");

function format({ header, message }: Facts): RuleResult {
  const count = (wanted: string): number => header.filter(({ name }) => name === wanted).length;
  const faults = [
    ...["From", "Date", "Message-ID"].flatMap((it) => (count(it.toLowerCase()) ? [] : `no ${it}`)),
    ...AT_MOST_ONCE.flatMap((name) => (count(name) > 1 ? `more than one ${name} field` : [])),
    ...(count("from") === 1 && !authorDomain(header) ? ["a From with no single domain"] : []),
    ...lineFaults(message),
  ];
  if (faults.length > 0) return fail(`it has ${faults.join(", ")}`);
  return pass("From, Date, Message-ID and the lines are in order");
}

function lineFaults(message: Buffer): Set<string> {
  const faults = new Set<string>();
  for (let start = 0; start < message.length;) {
    const found = message.indexOf(LF, start);
    const end = found < 0 ? message.length : found;
    if (found >= 0 && message[end - 1] !== CR) faults.add("a bare line feed");
    if (end - start > MAX_LINE + 1) faults.add(`a line over ${MAX_LINE} bytes`);
    start = end + 1;
  }
  return faults;
}

/** Checks one-click unsubscribe (RFC 8058 §3.1 and §4). */
function oneClick({ header, signatures }: Facts): RuleResult {
  const names = ["list-unsubscribe", "list-unsubscribe-post"];
  const [links, post] = names.map((name) => headerValue(header, name));
  if (links === undefined && post === undefined) {
    return unknown("it has none; marketing and subscribed mail needs it, and other mail does not");
  }
  if (!/<https:\/\//i.test(links ?? "")) return fail("List-Unsubscribe has no <https://…> link");
  if (post !== "List-Unsubscribe=One-Click") {
    return fail("it needs the field List-Unsubscribe-Post: List-Unsubscribe=One-Click");
  }
  const signed = signatures.some(
    ({ result, headers }) => result === "pass" && names.every((name) => headers?.includes(name)),
  );
  return signed
    ? pass("both fields are there, and signed")
    : fail("no passing signature covers both List-Unsubscribe fields");
}
