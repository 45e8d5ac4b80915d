// A message and its recipients, as the queue, a search and a timeline all show them.
import { html } from "hono/html";
import { formatDuration } from "../../../base/clock.js";
import { counted } from "../../../base/wording.js";
import type { QueueEntry, RecipientStatus } from "../../../store/queue/queue-admin.js";
import type { RecipientState } from "../../../store/queue/records.js";
import { ago, badge, capitalised, untrusted } from "../elements.js";
import type { Content, Html, Tone } from "../elements.js";

const RECIPIENTS_LISTED = 3;

const TONES: Readonly<Record<RecipientState, Tone>> = {
  queued: "idle",
  held: "warn",
  failed: "bad",
  delivered: "good",
  bounced: "bad",
  suppressed: "idle",
  deleted: "idle",
};

export const subjectOf = ({ subject }: QueueEntry): Content =>
  subject.trim() === "" ? "(no subject)" : untrusted(subject);

function progress({ active, attempts, nextAttemptAt }: RecipientStatus, now: number): string {
  const wait = nextAttemptAt === undefined ? undefined : nextAttemptAt - now;
  const next = wait !== undefined && (wait > 0 ? `next in ${formatDuration(wait)}` : "due now");
  const parts = [attempts > 0 && counted(attempts, "attempt"), active ? "being sent" : next];
  return parts.filter(Boolean).join(", ");
}

export function recipientLine(recipient: RecipientStatus, now: number): Html {
  const { address, state, reason } = recipient;
  return html`<div class="recipient">
    <div class="line">
      ${badge(TONES[state], capitalised(state))} ${untrusted(address)}
      <span class="hint">${progress(recipient, now)}</span>
    </div>
    ${reason && html`<p class="reply">${untrusted(reason)}</p>`}
  </div>`;
}

/** One message in a list. `lead`, such as a checkbox, is shown at its left. */
export function entryRow(entry: QueueEntry, now: number, lead?: Content): Html {
  const { id, from, acceptedAt, recipients } = entry;
  const more = recipients.length - RECIPIENTS_LISTED;
  return html`<li class="entry">
    ${lead}
    <div>
      <h3><a id="subject-${id}" href="/messages/${id}">${subjectOf(entry)}</a></h3>
      <p class="hint">From ${untrusted(from)}, ${ago(acceptedAt, now)}</p>
      <p class="hint"><code>${id}</code></p>
    </div>
    <div>
      ${recipients.slice(0, RECIPIENTS_LISTED).map((it) => recipientLine(it, now))}
      ${more > 0 && html`<p class="hint">and ${counted(more, "more recipient")}</p>`}
    </div>
  </li>`;
}
