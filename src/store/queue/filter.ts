import { Problem } from "../../base/problem.js";
import { parseDuration } from "../../config/measures.js";
import { canonicalDomain } from "../../message/domain.js";
import { parseQueueId } from "./queue-id.js";

const STATES = ["queued", "held", "failed"] as const;

/** Picks recipients that are queued, held or failed. Each part that is present must match. */
export interface QueueFilter {
  readonly ids?: readonly string[];
  readonly state?: (typeof STATES)[number];
  readonly destination?: string;
  readonly stream?: string;
  readonly tenant?: string;
  /** An address, or `@domain`, in any letter case. Either From or the envelope sender may match. */
  readonly from?: string;
  /** An address, or `@domain`, in any letter case. */
  readonly to?: string;
  /** Part of the last reason, in any letter case. `…` between two parts stands for any text. */
  readonly reason?: string;
  readonly olderThan?: number;
}

/** A filter as it is typed, in flags or in a query string. */
export type TypedFilter = Pick<QueueFilter, "ids"> & {
  readonly [Part in Exclude<keyof QueueFilter, "ids">]?: string;
};

function parsePart<Part>(
  typed: string | undefined,
  expected: string,
  parse: (text: string) => Part | undefined,
): Part | undefined {
  if (typed === undefined) return undefined;
  // An unset shell variable gives empty text, which must never come to mean "everything".
  const parsed = typed.trim() === "" ? undefined : parse(typed.trim());
  if (parsed === undefined) throw new Problem(`${JSON.stringify(typed)} is not ${expected}.`);
  return parsed;
}

function parseParty(text: string): string | undefined {
  const bare = text.replace(/^[^<>@]*<(.*)>$/, "$1").replace(/^\*@/, "@");
  const at = bare.lastIndexOf("@");
  const domain = canonicalDomain(bare.slice(at + 1));
  return domain && `${bare.slice(0, Math.max(at, 0))}@${domain}`;
}

export function parseFilter(typed: TypedFilter): QueueFilter {
  const party = "an address or a domain, such as ann@example.com or example.com";
  const id = "a queue id, which has 18 letters and digits. `sealpost queue list` shows them";
  return {
    ids: typed.ids?.flatMap((text) => parsePart(text, id, parseQueueId) ?? []),
    state: parsePart(typed.state, `one of the states ${STATES.join(", ")}`, (text) =>
      STATES.find((state) => state === text.toLowerCase()),
    ),
    destination: parsePart(typed.destination, "the name of a destination", String),
    stream: parsePart(typed.stream, "the name of a stream", String),
    tenant: parsePart(typed.tenant, "the name of a tenant", String),
    from: parsePart(typed.from, party, parseParty),
    to: parsePart(typed.to, party, parseParty),
    reason: parsePart(typed.reason, "text to look for in a reason", String),
    olderThan: parsePart(typed.olderThan, "a time with its unit, such as 30m or 2d", parseDuration),
  };
}

/**
 * Turns a reply into a `reason` that also matches the replies like it, by putting `…` for each
 * recipient, server address or session id.
 */
export function reasonPattern(reply: string): string {
  const words = reply
    .split(" ")
    .map((word, index) => (index < 2 || !/[@\d]/.test(word) ? word : "…"));
  return words.join(" ").replace(/…(?: …)+/g, "…");
}

/** Whether no part is present, so that it picks every recipient. */
export function isEverything(filter: QueueFilter): boolean {
  return Object.values(filter).every((part) => part === undefined);
}
