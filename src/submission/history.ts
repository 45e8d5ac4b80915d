// Makes the events that `trace` shows for a new message: repairs, rewritten recipients, the guard's
// findings, and why it is unsigned.
import type { GuardVerdict } from "../signing/screening.js";
import type { HistoryEvent, NewMessage } from "../store/queue/records.js";
import type { Prepared } from "./prepare.js";

interface Fact {
  readonly kind: string;
  readonly detail: string;
  /**
   * The position of the recipient that the event is about. Absent if it is about the whole message.
   */
  readonly position?: number;
}

export function historyOf({
  messages,
  unsigned,
  repairs,
  guard,
}: Prepared): Omit<HistoryEvent, "at">[] {
  const facts: Fact[] = [];
  if (repairs.length > 0) facts.push({ kind: "repaired", detail: repairs.join(", ") });
  if (unsigned) facts.push({ kind: "unsigned", detail: unsigned.cause ?? unsigned.reason });
  if (guard) facts.push(...guardFacts(guard));
  return messages.flatMap((message) =>
    [...facts, ...scheduling(message), ...rewrites(message)].map((fact) => ({
      queueId: message.id,
      ...fact,
    })),
  );
}

function scheduling({ sendAt, signingTerms }: NewMessage): Fact[] {
  if (sendAt === undefined) return [];
  const detail = `for ${new Date(sendAt).toISOString()}`;
  return [
    signingTerms ? { kind: "scheduled", detail } : { kind: "due", detail: `Scheduled ${detail}` },
  ];
}

/** `trace` searches the stored events for this exact wording, so it must not change. */
function rewrites({ recipients }: NewMessage): Fact[] {
  return recipients.flatMap(({ submittedAs = [] }, position) =>
    submittedAs.map((old) => ({ kind: "rewritten", detail: `from ${old}`, position })),
  );
}

function guardFacts({ outcome, findings, unreadable }: GuardVerdict): Fact[] {
  const found = Object.entries(findings).map(([type, count]) => `${count} ${type}`);
  const all = [...found, ...unreadable.map((reason) => `unreadable (${reason})`)];
  return all.length > 0 ? [{ kind: "guard", detail: `${outcome}: ${all.join(", ")}` }] : [];
}
