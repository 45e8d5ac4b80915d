// An action applies to the recipients that a page showed, and not to whatever matches its filter by
// the time that the form arrives. The page's form carries a fingerprint of those recipients.
import { createHash } from "node:crypto";
import type { TypedFilter } from "../../../store/queue/filter.js";
import type { QueueEntry, ShownRecipients } from "../../../store/queue/queue-admin.js";
import type { PageContext } from "../page.js";

/** One question covers at most this many messages, which bounds the memory that it takes. */
const MOST_MESSAGES = 50_000;
const PAGE = 500;
const SAMPLES = 5;

export interface Matches {
  readonly recipients: ShownRecipients;
  /** The oldest few messages. */
  readonly samples: readonly QueueEntry[];
  /** Whether more messages match than one question covers. */
  readonly hasMore: boolean;
}

export const recipientsOf = (entries: readonly QueueEntry[]): ShownRecipients =>
  new Map(entries.map(({ id, recipients }) => [id, recipients.map(({ position }) => position)]));

/** Finds the recipients that match now and are in one of these states. */
export async function findMatches(
  { operations }: PageContext,
  filter: TypedFilter,
  states: readonly string[],
): Promise<Matches> {
  const recipients = new Map<string, readonly number[]>();
  const samples: QueueEntry[] = [];
  let after: string | undefined;
  do {
    const { messages, next } = await operations.waiting(filter, { limit: PAGE, after });
    const entries = messages
      .map((it) => ({ ...it, recipients: it.recipients.filter((to) => states.includes(to.state)) }))
      .filter((it) => it.recipients.length > 0);
    for (const [id, positions] of recipientsOf(entries)) recipients.set(id, positions);
    samples.push(...entries.slice(0, SAMPLES - samples.length));
    after = next;
  } while (after !== undefined && recipients.size < MOST_MESSAGES);
  return { recipients, samples, hasMore: after !== undefined };
}

/** Remembers the recipients that a page shows, and returns the fingerprint for its form. */
export function rememberShown({ memory }: PageContext, recipients: ShownRecipients): string {
  const digest = createHash("sha256");
  for (const [id, positions] of recipients) digest.update(`${id} ${positions.join()}\n`);
  const fingerprint = digest.digest("base64url");
  memory.shown.set(fingerprint, recipients);
  return fingerprint;
}
