// Finding what a filter picks. No index serves filters, since every message would pay for it.
// Instead the queue is walked in windows of ids, each of which is one short transaction.
import { domainToASCII, domainToUnicode } from "node:url";
import type { Parameter, Transaction } from "../../engines/transaction.js";
import type { QueueFilter } from "../filter.js";
import { UNFINISHED } from "./rows.js";

const WINDOW = 500;

type Condition = readonly [text: string, ...parameters: Parameter[]];

/** Lowers ASCII letters only, as SQL's `lower` does in both engines. */
export const lowerAscii = (text: string): string =>
  text.replace(/[A-Z]+/g, (run) => run.toLowerCase());

/**
 * The forms to search for. An address is stored as the client wrote it, with an ASCII or a Unicode
 * domain.
 */
export function spellings(address: string): string[] {
  const at = address.lastIndexOf("@") + 1;
  const [local, domain] = [address.slice(0, at), address.slice(at)];
  const domains = [domain, domainToASCII(domain) || domain, domainToUnicode(domain) || domain];
  return [...new Set(domains.map((form) => lowerAscii(local + form)))];
}

const literally = (text: string): string => text.replace(/[!%_]/g, "!$&");

const like = (column: string): string => `lower(${column}) LIKE ? ESCAPE '!'`;

function party(columns: string[], address: string): Condition {
  const anyone = address.startsWith("@") ? "%" : "";
  const patterns = spellings(address).map((spelling) => anyone + literally(spelling));
  const tests = columns.flatMap((column) => patterns.map(() => like(column)));
  return [`(${tests.join(" OR ")})`, ...columns.flatMap(() => patterns)];
}

/** A lone `…` is taken literally, so that it cannot come to mean "everything". */
function containing(text: string): string {
  const parts = text.split("…").filter((part) => part.trim() !== "");
  return `%${(parts.length > 0 ? parts : [text]).map(literally).join("%")}%`;
}

function conditions(filter: QueueFilter, now: number): Condition[] {
  const { ids, state, destination, stream, tenant, from, to, reason, olderThan } = filter;
  const all: (Condition | false)[] = [
    ids !== undefined && ["queue_id IN (?)", ids],
    // Written as expressions, so that no planner prefers an index on state to the window.
    state === undefined ? [`state || '' IN ${UNFINISHED}`] : ["state || '' = ?", state],
    destination !== undefined && ["lower(destination) = ?", lowerAscii(destination)],
    stream !== undefined && ["lower(messages.stream) = ?", lowerAscii(stream)],
    tenant !== undefined && ["tenant || '' = ?", tenant],
    from !== undefined && party(["author", "sender"], from),
    to !== undefined && party(["address"], to),
    reason !== undefined && [like("reason"), containing(lowerAscii(reason))],
    olderThan !== undefined && ["accepted_at <= ?", Math.max(now - olderThan, -1)],
  ];
  return all.filter((condition) => condition !== false);
}

/** The FROM and WHERE clauses for the recipients that a filter picks, with their messages. */
export function selection(tx: Transaction, filter: QueueFilter): Condition {
  const all = conditions(filter, tx.now);
  const where = all.map(([text]) => text).join(" AND ");
  return [
    `FROM recipients CROSS JOIN messages WHERE id = queue_id AND ${where}`,
    ...all.flatMap(([, ...parameters]) => parameters),
  ];
}

export interface Window {
  readonly ids: string[];
  /** Where the next window starts, unless this is the last. */
  readonly next: string | undefined;
}

/** The next window of messages that are still in the queue. `among` limits it to some ids. */
export async function windowAfter(
  tx: Transaction,
  after: string,
  among?: readonly string[],
): Promise<Window> {
  const rows = await tx.all<{ queue_id: string }>(
    `SELECT queue_id FROM contents WHERE queue_id > ? ${among ? "AND queue_id IN (?)" : ""}
     ORDER BY queue_id LIMIT ${WINDOW}`,
    after,
    ...(among ? [among] : []),
  );
  const ids = rows.map((row) => row.queue_id);
  return { ids, next: ids.length === WINDOW ? ids.at(-1) : undefined };
}

export interface Match {
  readonly id: string;
  readonly size: number;
  readonly recipients: number;
}

/** The messages of one window that have a recipient which the filter picks. */
export async function matchWindow(
  tx: Transaction,
  filter: QueueFilter,
  after: string,
): Promise<{ matches: Match[]; next: string | undefined }> {
  const { ids, next } = await windowAfter(tx, after, filter.ids);
  const [picked, ...parameters] = selection(tx, { ...filter, ids });
  const matches = await tx.all<Match>(
    `SELECT id, size, count(*) AS recipients ${picked} GROUP BY id, size ORDER BY id`,
    ...parameters,
  );
  return { matches, next };
}
