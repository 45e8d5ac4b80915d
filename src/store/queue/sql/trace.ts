// What became of mail, found through indexes however long the history is.
import type { Transaction } from "../../engines/transaction.js";
import { folded, INDEXED_LENGTH } from "../../migrations/dialect.js";
import type { PageRequest } from "../../paging.js";
import type { Page, TracedMessage } from "../queue-admin.js";
import { parseQueueId } from "../queue-id.js";
import { eventOf, type EventRow } from "./events.js";
import { byMessage, type RecipientRow } from "./rows.js";
import { lowerAscii, spellings } from "./selection.js";
import { entriesOf } from "./survey.js";

/** A search of one column, among all mail or, with one more parameter, among a tenant's. */
function newest(
  table: string,
  id: string,
  column: string,
  indexed = "TRUE",
): Record<"all" | "ofTenant", string> {
  const owned = `AND (SELECT tenant FROM messages AS owner WHERE owner.id = ${table}.${id}) = ?`;
  const select = (among: string): string =>
    `SELECT DISTINCT ${id} AS id FROM ${table}
     WHERE ${folded(column)} = ? AND ${indexed} AND ${id} < ? ${among} ORDER BY ${id} DESC LIMIT ?`;
  return { all: select(""), ofTenant: select(owned) };
}

const BY_MESSAGE_ID = newest("messages", "id", "message_id");

const BY_ADDRESS = [
  newest("recipients", "queue_id", "address"),
  newest("messages", "id", "author"),
  newest("messages", "id", "sender", "sender <> author"),
];

/** Several submitted addresses can be rewritten to one recipient, so each is kept as an event. */
const BY_SUBMITTED_ADDRESS = newest("events", "queue_id", "detail", "kind = 'rewritten'");

const BY_TAG = newest("tags", "queue_id", "tag");

/** Sorts after every queue id. */
const NEWEST = "~";

/** A Message-ID looks like an address, and people paste either with or without its brackets. */
async function search(
  tx: Transaction,
  query: string,
  before: string,
  limit: number,
  tenant: string | undefined,
): Promise<string[]> {
  const bare = /<([^<>]*)>$/.exec(query)?.[1] ?? query;
  if (bare === "") return [];
  const tag = /^tag:(.+=.*)$/.exec(query)?.[1];
  const lookUps = tag
    ? [{ select: BY_TAG, name: lowerAscii(tag) }]
    : [
        ...[`<${bare}>`, bare].map((name) => ({ select: BY_MESSAGE_ID, name: lowerAscii(name) })),
        ...BY_ADDRESS.flatMap((select) => spellings(bare).map((name) => ({ select, name }))),
        ...spellings(bare).map((name) => ({ select: BY_SUBMITTED_ADDRESS, name: `from ${name}` })),
      ];
  const found = new Set<string>();
  for (const { select, name } of lookUps) {
    const key = Array.from(name).slice(0, INDEXED_LENGTH).join("");
    const rows = await (tenant === undefined
      ? tx.all<{ id: string }>(select.all, key, before, limit)
      : tx.all<{ id: string }>(select.ofTenant, key, before, tenant, limit));
    for (const { id } of rows) found.add(id);
  }
  return [...found].sort().reverse().slice(0, limit);
}

export async function historyOf(tx: Transaction, found: string[]): Promise<TracedMessage[]> {
  const originals = await tx.all<{ id: string }>(
    "SELECT coalesce(report_on, id) AS id FROM messages WHERE id IN (?)",
    found,
  );
  const reports = await tx.all<{ id: string; queue_id: string }>(
    "SELECT id, report_on AS queue_id FROM messages WHERE report_on IN (?)",
    originals.map(({ id }) => id),
  );
  const ids = [...originals, ...reports].map(({ id }) => id);
  const recipients = await tx.all<RecipientRow>(
    "SELECT * FROM recipients WHERE queue_id IN (?) ORDER BY queue_id, position",
    ids,
  );
  const events = await tx.all<EventRow>(
    "SELECT * FROM events WHERE queue_id IN (?) ORDER BY queue_id, at, serial",
    ids,
  );
  const [eventsOf, reportsOf] = [byMessage(events), byMessage(reports)];
  return (await entriesOf(tx, recipients)).map((entry) => ({
    ...entry,
    events: (eventsOf.get(entry.id) ?? []).map(eventOf),
    reports: (reportsOf.get(entry.id) ?? []).map(({ id }) => id).sort(),
  }));
}

export async function trace(
  tx: Transaction,
  query: string,
  { limit, after = NEWEST }: PageRequest,
  tenant?: string,
): Promise<Page<TracedMessage>> {
  const id = parseQueueId(query.trim());
  const found = id ? [id] : await search(tx, query.trim(), after, limit + 1, tenant);
  const related = await historyOf(tx, found.slice(0, limit));
  const messages = related.filter((message) => tenant === undefined || message.tenant === tenant);
  return found.length > limit ? { messages, next: found[limit - 1] } : { messages };
}
