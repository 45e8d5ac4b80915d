// What a search in the console finds, and which recipient of each message it was for.
import type { PageRequest } from "../../../store/paging.js";
import type { Page, RecipientStatus, TracedMessage } from "../../../store/queue/queue-admin.js";
import { lastIdOfSameTime, parseQueueId } from "../../../store/queue/queue-id.js";
import { suppressionKey } from "../../../store/suppressions/records.js";
import type { Operations } from "../../operations.js";

/**
 * Searches as `trace` does, except that a queue id finds every copy of its message. A newsletter is
 * stored as one copy for each recipient, and the sender's log has only the first copy's id. Copies
 * share their Message-ID, and the millisecond of their ids.
 */
export async function findMessages(
  operations: Operations,
  query: string,
  { limit, after }: PageRequest,
): Promise<Page<TracedMessage>> {
  const found = await operations.trace(query, { limit, after });
  const named = found.messages.find(({ id }) => id === parseQueueId(query));
  if (!named?.messageId || named.reportOn !== undefined) return found;
  const last = lastIdOfSameTime(named.id);
  const isCopy = (id: string): boolean => lastIdOfSameTime(id) === last;
  const { messages, next } = await operations.trace(named.messageId, {
    limit,
    after: after ?? last,
  });
  const copies = messages.filter(({ id, reportOn }) => isCopy(reportOn ?? id));
  if (copies.length === 0 && after === undefined) return found;
  return { messages: copies, next: next !== undefined && isCopy(next) ? next : undefined };
}

/** Tests whether a recipient has the address in the query, or had it before it was rewritten. */
export function isSoughtIn(
  { events }: TracedMessage,
  query: string,
): (recipient: RecipientStatus) => boolean {
  const sought = suppressionKey(/<([^<>]*)>$/.exec(query)?.[1] ?? query);
  const rewrites = events.filter(
    ({ kind, detail }) => kind === "rewritten" && suppressionKey(detail) === `from ${sought}`,
  );
  return ({ address, position }) =>
    suppressionKey(address) === sought || rewrites.some((event) => event.position === position);
}
