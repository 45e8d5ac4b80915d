import { html } from "hono/html";
import { Problem } from "../../../base/problem.js";
import { counted, formatNumber } from "../../../base/wording.js";
import { reasonPattern } from "../../../store/queue/filter.js";
import type { QueueEntry, QueueSummary } from "../../../store/queue/queue-admin.js";
import { ago, callout, capitalised, card, emptyState, untrusted, heading } from "../elements.js";
import { hidden, nextPage, postForm, readableName, textBox } from "../elements.js";
import type { Content, Html } from "../elements.js";
import { addressOf, type ConsoleRoute, type View, type PageContext } from "../page.js";
import { entryRow } from "./entries.js";
import { actionButtons, filterOf, type FormFilter } from "./queue-actions.js";
import { recipientsOf, rememberShown } from "./shown-mail.js";

export const QUEUE_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/queue", answer: showQueue },
];

const PAGE = 50;
const LINES_OF_SUMMARY = 4;

async function showQueue(context: PageContext): Promise<View> {
  const filter = filterOf(context.fields);
  const view = (content: Content, status?: 400): View => ({
    title: "Queue",
    status,
    body: html`${heading("Queue", "Mail that is not yet delivered, the oldest first.", tabs(filter))}
    ${content}`,
  });
  try {
    return view(await listing(context, filter));
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return view([filterForm(filter), callout("bad", error.message)], 400);
  }
}

async function listing(context: PageContext, filter: FormFilter): Promise<Content> {
  const { operations, fields, now } = context;
  const after = fields.text("after");
  const { summary, messages, next } = await operations.queue(filter, { limit: PAGE, after });
  if (messages.length > 0) {
    return [
      filterForm(filter),
      summary && summaryCards(summary, filter, now),
      messageList(context, filter, messages, summary?.messages),
      nextPage(next && addressOf("/queue", { ...filter, after: next })),
    ];
  }
  if (after !== undefined || Object.values(filter).some(Boolean)) {
    const advice = html`To and From take a whole address, or a whole domain without its subdomains.
      Destination and Stream take a whole name. Letter case matters only outside A to Z. Change the
      filter, or <a href="/queue">see the whole queue</a>.`;
    return [filterForm(filter), emptyState("No waiting mail matches", advice)];
  }
  return emptyState(
    "The queue is empty",
    html`Nothing is waiting. To see what became of a message,
      <a href="/messages">search for it</a>.`,
  );
}

function tabs(filter: FormFilter): Html {
  const links = [undefined, "queued", "held", "failed"].map((state) => {
    const [to, current] = [addressOf("/queue", { ...filter, state }), state === filter.state];
    return html`<a href="${to}" aria-current="${String(current)}"
      >${capitalised(state ?? "all")}</a
    >`;
  });
  return html`<nav class="tabs" aria-label="State">${links}</nav>`;
}

function filterForm({ state, ...filter }: FormFilter): Html {
  const used = Object.values(filter).filter(Boolean).length;
  return html`<details ${used > 0 && "open"}>
    <summary>Filter${used > 0 && ` (${used} in use)`}</summary>
    <form class="filters" role="search" action="/queue">
      ${hidden({ state })} ${textBox("To", "to", filter.to, "address or domain")}
      ${textBox("From", "from", filter.from, "address or domain")}
      ${textBox("Reply contains", "reason", filter.reason, "4.7.28")}
      ${textBox("Older than", "olderThan", filter.olderThan, "30m")}
      ${textBox("Destination", "destination", filter.destination)}
      ${textBox("Stream", "stream", filter.stream)}
      <button>Apply</button>
      ${used > 0 && html`<a class="button quiet" href="${addressOf("/queue", { state })}">Clear</a>`}
    </form>
  </details>`;
}

/** Lists the first few lines. With the line for the rest, they add up to `total` recipients. */
function tally(
  title: string,
  lines: readonly (readonly [Content, number])[],
  total: number,
  rest: string,
): Content {
  const first = lines.slice(0, LINES_OF_SUMMARY);
  const more = first.reduce((left, [, count]) => left - count, total);
  const rows = [...first, ...(more > 0 ? [[rest, more] as const] : [])].map(
    ([what, count]) =>
      html`<li>
        <span>${what}</span><b>${formatNumber(count)}<span class="unseen"> recipients</span></b>
      </li>`,
  );
  const list = html`<ul class="tally">
    ${rows}
  </ul>`;
  return first.length > 0 && card(title, list, html`<span class="hint">Recipients</span>`);
}

function summaryCards(summary: QueueSummary, filter: FormFilter, now: number): Html {
  const reasons = summary.reasons.map(({ reason, recipients }) => {
    const pattern = reasonPattern(reason);
    const to = addressOf("/queue", { ...filter, reason: pattern });
    return [html`<a class="reply" href="${to}">${untrusted(pattern)}</a>`, recipients] as const;
  });
  const total = summary.queued + summary.held + summary.failed;
  const destinations = summary.destinations.map(({ destination, oldestAt, ...counts }) => {
    const to = addressOf("/queue", { ...filter, destination });
    const name = html`<a href="${to}">${untrusted(readableName(destination))}</a>
      <span class="hint">the oldest came ${ago(oldestAt, now)}</span>`;
    return [name, counts.queued + counts.held + counts.failed] as const;
  });
  return html`<div class="pair">
    ${tally("Why it waits", reasons, total, "Other replies, or none yet")}
    ${tally("Where it is going", destinations, total, "Other destinations")}
  </div>`;
}

function messageList(
  context: PageContext,
  filter: FormFilter,
  messages: readonly QueueEntry[],
  total: number | undefined,
): Html {
  const rows = messages.map((entry) => {
    const { id } = entry;
    const box = html`<input
      type="checkbox"
      name="id"
      value="${id}"
      aria-labelledby="subject-${id}"
    />`;
    return entryRow(entry, context.now, { lead: box });
  });
  const states = filter.state ? [filter.state.toLowerCase()] : ["queued", "held"];
  const tools = html`<div class="actions">
    <select name="scope" aria-label="Which messages to act on">
      <option value="ticked">Ticked messages</option>
      <option value="all">All that match, on every page</option>
    </select>
    ${actionButtons(states)}
  </div>`;
  const list = html`<ul class="rows">
    ${rows}
  </ul>`;
  const title = total === undefined ? "More messages" : counted(total, "message");
  const listed = rememberShown(context, recipientsOf(messages));
  return postForm(context, "/queue/retry", [
    hidden({ ...filter, listed }),
    card(title, list, tools),
  ]);
}
