// Reads the JSON of a TLS report (RFC 8460 §4.4).
import { MOST_DEPTH, tooDeep, UnreadableReport, type TlsReport } from "./report.js";
import { reportedCount, reportedDomain, reportedTime } from "./report.js";

/** JSON is parsed whole. A TLS report has a line for each kind of failure, so it is never large. */
const MOST_CHARACTERS = 4_000_000;
const MOST_CAUSES = 20;

const member = (value: unknown, name: string): unknown =>
  (Object(value) as Record<string, unknown>)[name];

const listOf = (value: unknown): unknown[] => (value ? [value].flat() : []);

function textIn(value: unknown, name: string): string {
  const found = member(value, name);
  return typeof found === "string" || typeof found === "number" ? `${found}`.slice(0, 320) : "";
}

const countIn = (value: unknown, name: string): number => reportedCount(textIn(value, name)) ?? 0;

/** Gathers the text, and stops as soon as it is too long or too deep. */
async function boundedJson(chunks: AsyncIterable<string>): Promise<string> {
  let [text, depth, inString, escaped] = ["", 0, false, false];
  for await (const chunk of chunks) {
    for (const character of chunk) {
      if (escaped) escaped = false;
      else if (character === '"') inString = !inString;
      else if (inString) escaped = character === "\\";
      else if (character === "}" || character === "]") depth -= 1;
      else if ((character === "{" || character === "[") && ++depth > MOST_DEPTH) throw tooDeep();
    }
    if ((text += chunk).length > MOST_CHARACTERS) {
      throw new UnreadableReport("it is JSON of more than 4 MB, which no TLS report needs");
    }
  }
  return text;
}

/** Undefined if the JSON is not a report. Rejects with `UnreadableReport` if it is a broken one. */
export async function readTls(chunks: AsyncIterable<string>): Promise<TlsReport | undefined> {
  const text = await boundedJson(chunks);
  if (!text.includes('"policies"')) return undefined;
  let json: unknown;
  try {
    json = JSON.parse(text.slice(0, text.lastIndexOf("}") + 1));
  } catch {
    throw new UnreadableReport("its JSON is broken or cut short");
  }
  const policies = listOf(member(json, "policies"));
  const total = (name: string): number =>
    policies.reduce<number>((sum, policy) => sum + countIn(member(policy, "summary"), name), 0);
  const causes = new Map<string, number>();
  for (const detail of policies.flatMap((policy) => listOf(member(policy, "failure-details")))) {
    const cause = textIn(detail, "result-type").slice(0, 40) || "unknown";
    if (!causes.has(cause) && causes.size === MOST_CAUSES) continue;
    causes.set(cause, (causes.get(cause) ?? 0) + countIn(detail, "failed-session-count"));
  }
  const domains = policies.map((policy) => textIn(member(policy, "policy"), "policy-domain"));
  return {
    kind: "tls",
    reporter: textIn(json, "organization-name"),
    reportId: textIn(json, "report-id"),
    domain: reportedDomain(domains.find(Boolean)),
    beginsAt: reportedTime(textIn(member(json, "date-range"), "start-datetime")),
    endsAt: reportedTime(textIn(member(json, "date-range"), "end-datetime")),
    successes: total("total-successful-session-count"),
    failures: total("total-failure-session-count"),
    causes: Object.fromEntries(causes),
  };
}
