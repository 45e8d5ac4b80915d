// A message and its recipients, as the queue, a search and a timeline all show them.
import { html } from "hono/html";
import { formatDuration } from "../../../base/clock.js";
import { groupBy } from "../../../base/group-by.js";
import { counted, formatNumber } from "../../../base/wording.js";
import type { QueueEntry, RecipientStatus } from "../../../store/queue/queue-admin.js";
import { ago, badge, readableName, untrusted, URGENCY } from "../elements.js";
import type { Content, Html } from "../elements.js";
import { describeRecipients, type ShownRecipient } from "./recipient-status.js";

const RECIPIENTS_LISTED = 3;

export const subjectOf = ({ subject }: QueueEntry): Content =>
  subject.trim() === "" ? "(no subject)" : untrusted(subject);

function progress({ active, attempts, nextAttemptAt }: RecipientStatus, now: number): string {
  const wait = nextAttemptAt === undefined ? undefined : nextAttemptAt - now;
  const next = wait !== undefined && (wait > 0 ? `next in ${formatDuration(wait)}` : "due now");
  const parts = [attempts > 0 && counted(attempts, "attempt"), active ? "being sent" : next];
  return parts.filter(Boolean).join(", ");
}

export function recipientLine(recipient: ShownRecipient, now: number): Html {
  const { address, tone, label, reason } = recipient;
  return html`<div class="recipient">
    <div class="line">
      ${badge(tone, label)} ${untrusted(readableName(address))}
      <span class="hint">${progress(recipient, now)}</span>
    </div>
    ${reason && html`<p class="reply">${untrusted(reason)}</p>`}
  </div>`;
}

function othersLine(others: readonly ShownRecipient[]): Html {
  const counts = [...groupBy(others, ({ label }) => label.toLowerCase())].map(
    ([label, { length }]) => `${formatNumber(length)} ${label}`,
  );
  return html`<p class="hint">
    and ${counted(others.length, "more recipient")}: ${counts.join(", ")}
  </p>`;
}

interface RowOptions {
  /** Shown at the row's left, such as a checkbox. */
  readonly lead?: Content;
  /** Whether this is the recipient that was searched for. */
  readonly isWanted?: (recipient: RecipientStatus) => boolean;
}

/** One message in a list. The wanted recipient comes first, and then those that fared worst. */
export function entryRow(
  entry: QueueEntry,
  now: number,
  { lead, isWanted }: RowOptions = {},
): Html {
  const { id, from, acceptedAt } = entry;
  const recipients = describeRecipients(entry)
    .map((it) => ({ ...it, rank: isWanted?.(it) ? -1 : URGENCY.indexOf(it.tone) }))
    .sort((a, b) => a.rank - b.rank);
  const others = recipients.slice(RECIPIENTS_LISTED);
  return html`<li class="entry">
    ${lead}
    <div>
      <h3><a id="subject-${id}" href="/messages/${id}">${subjectOf(entry)}</a></h3>
      <p class="hint">From ${untrusted(readableName(from))}, ${ago(acceptedAt, now)}</p>
      <p class="hint"><code>${id}</code></p>
    </div>
    <div>
      ${recipients.slice(0, RECIPIENTS_LISTED).map((it) => recipientLine(it, now))}
      ${others.length > 0 && othersLine(others)}
    </div>
  </li>`;
}
