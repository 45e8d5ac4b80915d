// What `trace` will say of a message's way in, beyond that it was accepted.
import type { Batch } from "../queue/store.js";
import type { Prepared } from "./prepare.js";
import type { GuardVerdict } from "./screening.js";

interface Fact {
  readonly kind: string;
  readonly detail: string;
}

export function historyOf({ messages, unsigned, repairs, guard }: Prepared): Batch["events"] {
  const facts: Fact[] = [];
  if (repairs.length > 0) facts.push({ kind: "repaired", detail: repairs.join(", ") });
  if (unsigned) facts.push({ kind: "unsigned", detail: unsigned.cause ?? unsigned.reason });
  if (guard) facts.push(...guardFacts(guard));
  if (facts.length === 0) return undefined;
  return messages.flatMap(({ id }) => facts.map((fact) => ({ queueId: id, ...fact })));
}

function guardFacts({ outcome, findings, unreadable }: GuardVerdict): Fact[] {
  const found = Object.entries(findings).map(([type, count]) => `${count} ${type}`);
  const all = [...found, ...unreadable.map((reason) => `unreadable (${reason})`)];
  return all.length > 0 ? [{ kind: "guard", detail: `${outcome}: ${all.join(", ")}` }] : [];
}
