// Finding a message, and the timeline of what became of it.
import { html } from "hono/html";
import { printableHeader } from "../../../base/log/printable.js";
import { counted } from "../../../base/wording.js";
import type { TracedMessage } from "../../../store/queue/queue-admin.js";
import { parseQueueId } from "../../../store/queue/queue-id.js";
import type { HistoryEvent } from "../../../store/queue/records.js";
import { badge, capitalised, card, emptyState, facts, untrusted, heading } from "../elements.js";
import { hidden, mark, moment, nextPage, postForm, prose, readableName } from "../elements.js";
import { textBox, type Content, type Html, type Tone } from "../elements.js";
import { errorPage } from "../frame.js";
import { addressOf, type ConsoleRoute, type View, type PageContext } from "../page.js";
import { entryRow, recipientLine, subjectOf } from "./entries.js";
import { findMessages, isSoughtIn } from "./message-search.js";
import { actionButtons } from "./queue-actions.js";
import { describeRecipients } from "./recipient-status.js";
import { refusalsCard } from "./refusals.js";

export const MESSAGE_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/messages", answer: search },
  { method: "GET", path: "/messages/:id", answer: showMessage },
];

const PAGE = 25;
/** The most events shown. A thousand recipients, deferred for days, produce tens of thousands. */
const MOST_EVENTS = 200;

const EVENT_TONES: Readonly<Record<string, Tone>> = {
  accepted: "good",
  delivered: "good",
  deferred: "warn",
  held: "warn",
  unsigned: "warn",
  guard: "warn",
  bounced: "bad",
  failed: "bad",
};

async function search(context: PageContext): Promise<View> {
  const q = context.fields.text("q");
  const body = html`${heading("Search", "Find a message, waiting or finished, and what became of it.")}
    <form class="filters" role="search" action="/messages">
      ${textBox("Address, Message-ID or queue id", "q", q, "ann@example.com")}
      <button class="primary">Search</button>
    </form>
    ${q ? await results(context, q) : HOW_TO_SEARCH}`;
  return { title: "Search", body };
}

const HOW_TO_SEARCH = emptyState(
  "Did it arrive?",
  "Type the whole address of the sender or a recipient. A queue id works too: it is in the relay's 250 reply, and so in the log of the server that sent the message.",
);

async function results({ operations, fields, now }: PageContext, q: string): Promise<Content> {
  const after = fields.text("after");
  const { messages, next } = await findMessages(operations, q, { limit: PAGE, after });
  const refused = refusalsCard(await operations.refusals(q, { limit: PAGE, after }), now);
  if (messages.length === 0) {
    const advice =
      "Only a whole address or id is found, and subjects are not searched. If a client was refused before it named a sender, search for its IP address. History is kept for as long as `queue.history` says.";
    return refused ?? emptyState("No message found", prose(advice));
  }
  const list = html`<ul class="rows">
    ${messages.toReversed().map((message) => entryRow(message, now, { isWanted: isSoughtIn(message, q) }))}
  </ul>`;
  return [
    card(resultsTitle(messages, after !== undefined, next !== undefined), list),
    nextPage(next && addressOf("/messages", { q, after: next }), "Older messages"),
    refused,
  ];
}

/** History is not counted, so the title gives a total only if this page has all that were found. */
function resultsTitle(found: readonly TracedMessage[], isLater: boolean, hasMore: boolean): string {
  const notices = found.filter(({ reportOn }) => reportOn !== undefined).length;
  const what = [
    found.length > notices &&
      counted(found.length - notices, isLater ? "older message" : "message"),
    notices > 0 && `${counted(notices, "notice")} to the sender`,
  ]
    .filter(Boolean)
    .join(" and ");
  if (hasMore) return `${what} on this page, and more on the next`;
  return isLater ? `${what} on this last page` : `${what}, the newest first`;
}

async function showMessage(context: PageContext): Promise<View> {
  const { operations, fields, now } = context;
  const id = parseQueueId(fields.exact("id"));
  const message = id && (await operations.message(id));
  if (!message) {
    const text = html`The id is wrong, or its history has expired.
      <a href="/messages">Search by address</a>.`;
    return errorPage(404, "No such message", text);
  }
  const { recipients, header } = message;
  const buttons = actionButtons(recipients.map(({ state }) => state));
  const actions = postForm(context, "/queue/retry", [hidden({ id }), buttons]);
  const people = html`<ul class="rows">
    ${describeRecipients(message).map((recipient) => html`<li>${recipientLine(recipient, now)}</li>`)}
  </ul>`;
  const body = html`${heading(subjectOf(message), html`From ${untrusted(readableName(message.from))}`, actions)}
    <div class="pair">
      ${card("Timeline", timeline(message))}
      <div class="stack">
        ${card(counted(recipients.length, "recipient"), people)}
        ${card("Details", details(message))}
      </div>
    </div>
    ${header && headerCard(header)}`;
  return { title: `Message ${message.id}`, body };
}

function headerCard(header: string): Html {
  return html`<details class="card">
    <summary>The header, as it is sent</summary>
    <pre>${printableHeader(header)}</pre>
  </details>`;
}

function details(message: TracedMessage): Html {
  const { id, sender, signatures, recipients, reportOn, reports } = message;
  const link = (to: string): Html => html`<a href="/messages/${to}"><code>${to}</code></a> `;
  const signed = signatures.map(({ domain, selector }) => badge("good", `${domain} (${selector})`));
  const destinations = new Set(recipients.map(({ destination }) => destination));
  return facts([
    ["Signed", signed.length > 0 ? signed : badge("warn", "Unsigned")],
    ["Queue id", html`<code>${id}</code>`],
    ["Message-ID", untrusted(message.messageId)],
    ["Bounces to", sender ? untrusted(sender) : "Nobody (null sender)"],
    ["Destination", untrusted([...destinations].join(", "))],
    ["Stream", message.stream],
    ["Size", counted(message.size, "byte")],
    ["Expires", recipients.some(({ state }) => state === "queued") && moment(message.expiresAt)],
    ["Report on", reportOn && link(reportOn)],
    ["Reports", reports.length > 0 && reports.map(link)],
  ]);
}

/** The latest events. What an operator or a report did is left out last, and deferrals first. */
function mostTelling(events: readonly HistoryEvent[]): HistoryEvent[] {
  const weight = ({ kind, detail }: HistoryEvent): number =>
    detail.startsWith("by ") ? 2 : Number(kind !== "deferred");
  const kept = new Set(events.toSorted((a, b) => weight(a) - weight(b)).slice(-MOST_EVENTS));
  return events.filter((event) => kept.has(event));
}

function timeline({ id, acceptedAt, submitter, recipients, events }: TracedMessage): Html {
  const step = ({ at, kind, position, peer, detail }: HistoryEvent): Html => {
    const address = position === undefined ? undefined : recipients[position]?.address;
    // A detail such as "by ops" continues the sentence. A server's reply gets a line of its own.
    const inline = /^(?:by|from) /.test(detail);
    return html`<li>
      ${mark(EVENT_TONES[kind] ?? "idle")}
      <div>
        <p>
          <b>${capitalised(kind)}</b> ${address && untrusted(address)}
          ${inline && untrusted(detail)}
        </p>
        ${detail && !inline && html`<p class="reply">${untrusted(detail)}</p>`}
        <p class="hint">${moment(at)}${peer && html`, at ${untrusted(peer)}`}</p>
      </div>
    </li>`;
  };
  const kept = mostTelling(events);
  const skipped = events.length - kept.length;
  const rest = `${counted(skipped, "event")} left out: \`sealpost trace ${id}\` lists them all.`;
  return html`<ol class="timeline">
    ${step({ queueId: id, at: acceptedAt, kind: "accepted", detail: `from ${submitter}` })}
    ${
      skipped > 0 &&
      html`<li>
        ${mark("idle")}
        <p>${prose(rest)}</p>
      </li>`
    }
    ${kept.map(step)}
  </ol>`;
}
