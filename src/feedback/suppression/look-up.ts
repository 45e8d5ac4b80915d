// Looks recipients up in the suppression list, when mail is accepted and again before each attempt.
import { formatUtc } from "../../base/wording.js";
import type { Claim, MessageFacts } from "../../store/queue/records.js";
import type { Suppressions } from "../../store/suppressions/records.js";
import { suppresses, type FeedbackRules } from "./consequences.js";

/** For each address, why it is suppressed, in the words that go into its history. */
export async function whySuppressed(
  addresses: readonly string[],
  { stream, tenant }: Pick<MessageFacts, "stream" | "tenant">,
  list: Suppressions,
): Promise<(string | undefined)[]> {
  const entries = await list.find(addresses, stream, tenant);
  return entries.map((it) => it && `${it.reason}, since ${formatUtc(it.createdAt, "day")}`);
}

/**
 * Looks up a claim's recipients, by position. If no list applies to its mail, it reads nothing.
 */
export async function suppressedIn(
  { message, recipients }: Claim,
  rules: FeedbackRules,
  list: Suppressions,
): Promise<Map<number, string>> {
  const found = new Map<number, string>();
  if (message.reportOn !== undefined || !suppresses(rules, message)) return found;
  const addresses = recipients.map(({ address }) => address);
  const reasons = await whySuppressed(addresses, message, list);
  for (const [index, { position }] of recipients.entries()) {
    const reason = reasons[index];
    if (reason !== undefined) found.set(position, reason);
  }
  return found;
}
