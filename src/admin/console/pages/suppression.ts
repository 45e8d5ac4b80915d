import { html } from "hono/html";
import { Problem } from "../../../base/problem.js";
import { SUPPRESSION_REASONS, type Suppression } from "../../../store/suppressions/records.js";
import { ago, badge, callout, capitalised, card, emptyState, untrusted } from "../elements.js";
import { heading, hidden, moment, nextPage, postForm, prose, textBox } from "../elements.js";
import { readableName, type Content, type Html } from "../elements.js";
import { addressOf, localPath, type Redirect, type ConsoleRoute } from "../page.js";
import type { View, PageContext } from "../page.js";

export const SUPPRESSION_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/suppression", answer: (context) => showList(context) },
  { method: "POST", path: "/suppression/add", answer: add },
  { method: "POST", path: "/suppression/remove", answer: remove },
];

const PAGE = 50;

const LEAD = prose("A stream with `suppress: true` sends no mail to these addresses.");

/** The warning shown before an entry is removed, for each reason. */
const RISKS: Readonly<Record<Suppression["reason"], string>> = {
  complaint: "Its owner reported mail as spam. Write again only if they ask for it.",
  unsubscribe: "Its owner asked for no more mail. Write again only if they ask for it.",
  bounce: "Mail to it bounced. If it still does, it will come back to this list.",
  manual: "It was added by hand, or imported.",
};

async function showList(context: PageContext, fault?: string): Promise<View> {
  const { operations, fields } = context;
  const q = fields.text("q");
  const reason = SUPPRESSION_REASONS.find((name) => name === fields.text("reason"));
  const page = { limit: PAGE, after: fields.text("after") };
  const { entries, next } = await operations.suppressions.list({ search: q, reason }, page);

  const tabs = [undefined, ...SUPPRESSION_REASONS].map((name) => {
    const to = addressOf("/suppression", { q, reason: name });
    const current = String(name === reason);
    return html`<a href="${to}" aria-current="${current}">${capitalised(name ?? "all")}</a>`;
  });
  const search = html`<form class="filters" role="search" action="/suppression">
    ${hidden({ reason })}${textBox("Find an address", "q", q, "any part of it")}
    <button>Find</button>
  </form>`;
  const list = html`<ul class="rows">
    ${entries.map((entry) => entryLine(entry, context, removeButton(context, entry)))}
  </ul>`;
  const narrowed = Boolean(q ?? reason ?? page.after);
  const body = html`${[
    heading("Suppression", LEAD, html`<nav class="tabs" aria-label="Reason">${tabs}</nav>`),
    (narrowed || entries.length > 0) && search,
    addForm(context, fault, !narrowed && entries.length === 0),
    entries.length > 0 ? card("Addresses", list) : nothing(narrowed),
    nextPage(next && addressOf("/suppression", { q, reason, after: next })),
  ]}`;
  return { title: "Suppression", body, status: fault === undefined ? undefined : 400 };
}

function nothing(narrowed: boolean): Html {
  if (narrowed) {
    return emptyState("No entry matches", html`<a href="/suppression">See the whole list</a>.`);
  }
  const advice =
    "Bounces, complaints and unsubscribes will show here. Add an address above, or bring a list from another service with `sealpost suppress import`.";
  return emptyState("No address is suppressed", prose(advice));
}

function addForm({ fields, csrf }: PageContext, fault: string | undefined, open: boolean): Html {
  const boxes = html`<div class="filters">
    ${textBox("Address", "address", fields.text("address"), "ann@example.net")}
    ${textBox("Note", "detail", fields.text("detail"), "optional")}
    ${textBox("Stream", "stream", fields.text("stream"), "every stream")}
    <button class="primary">Suppress</button>
  </div>`;
  return html`<details class="card" ${(open || fault !== undefined) && "open"}>
    <summary>Add an address</summary>
    <div class="stack close">
      ${postForm({ csrf }, "/suppression/add", boxes)}${fault && callout("bad", fault)}
    </div>
  </details>`;
}

function removeButton(
  { csrf, fields }: PageContext,
  { address, stream, reason }: Suppression,
): Html {
  const here = addressOf("/suppression", { q: fields.text("q"), reason: fields.text("reason") });
  return postForm({ csrf, here }, "/suppression/remove", [
    hidden({ address, stream, reason }),
    html`<button aria-label="Remove ${address}">Remove…</button>`,
  ]);
}

function entryLine(entry: Suppression, { operations, now }: PageContext, action: Content): Html {
  const { address, reason, stream, detail, source, queueId, createdAt, expiresAt } = entry;
  const isIdle = operations.suppressions.streamsStoppedBy(entry).length === 0;
  const about = [
    [untrusted(capitalised(source)), ", ", ago(createdAt, now)],
    stream && `, only for the stream ${stream}`,
    isIdle && (stream ? ", which does not suppress" : ", but no stream suppresses"),
    expiresAt !== undefined && html`, until ${moment(expiresAt)}`,
    queueId && html`. <a href="/messages/${encodeURIComponent(queueId)}">See the message</a>`,
  ];
  return html`<li class="listed">
    <div>
      <div class="line">
        <h3>${untrusted(readableName(address))}</h3>
        ${badge(reason === "complaint" ? "warn" : "idle", capitalised(reason))}
        ${isIdle && badge("warn", "Stops no mail")}
      </div>
      ${detail && html`<p class="reply">${untrusted(detail)}</p>`}
      <p class="hint">${about}</p>
    </div>
    ${action}
  </li>`;
}

function effectOf(streams: readonly string[], stream: string | undefined): string {
  if (streams.length > 0) return `It stops the mail of these streams only: ${streams.join(", ")}.`;
  const cause = stream ? `the stream ${stream} does not have` : "no stream has";
  return `Mail is still sent to it, because ${cause} \`suppress: true\`.`;
}

/** Says what happens to an address's mail when these entries are all that it has. */
function outlookWith(entries: readonly Suppression[], { operations }: PageContext): string {
  const streams = new Set(entries.flatMap((it) => operations.suppressions.streamsStoppedBy(it)));
  if (streams.size === 0) return "Mail will be sent to it again.";
  const others = entries.length === 1 ? "another entry" : `${entries.length} other entries`;
  const reasons = [...new Set(entries.map(({ reason }) => reason))].join(", ");
  return `It has ${others} (${reasons}), so it still gets no mail from: ${[...streams].join(", ")}.`;
}

async function add(context: PageContext): Promise<View | Redirect> {
  const { operations, fields, by } = context;
  const address = fields.text("address") ?? "";
  const terms = { stream: fields.text("stream"), detail: fields.text("detail") };
  try {
    const added = await operations.suppressions.add([address], terms, by);
    const text = `${address} ${added > 0 ? "is now" : "was already"} on the list.`;
    const streams = operations.suppressions.streamsStoppedBy(terms);
    const tone = streams.length > 0 ? "good" : "warn";
    const noted = added === 0 && terms.detail ? ["Its note was replaced."] : [];
    const details = [...noted, effectOf(streams, terms.stream)];
    return { to: "/suppression", notice: { tone, text, details } };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return showList(context, error.message);
  }
}

async function remove(context: PageContext): Promise<View | Redirect> {
  const { operations, fields, by, csrf } = context;
  const [address, stream] = [fields.exact("address"), fields.exact("stream")];
  const reason = SUPPRESSION_REASONS.find((name) => name === fields.text("reason"));
  const back = localPath(fields.text("back"), "/suppression");
  const others = (await operations.suppressions.entriesOf(address)).filter(
    (entry) => entry.stream !== stream || entry.reason !== (reason ?? entry.reason),
  );
  const outlook = outlookWith(others, context);
  if (fields.text("sure")) {
    const { length } = await operations.suppressions.remove(address, { stream, reason }, by);
    const text = length > 0 ? `Removed the entry for ${address}.` : "That entry had already gone.";
    return { to: back, notice: { tone: length > 0 ? "good" : "warn", text, details: [outlook] } };
  }
  const answer = postForm({ csrf, here: back }, "/suppression/remove", [
    hidden({ address, stream, reason, sure: "yes" }),
    html`<a class="button" href="${back}">Cancel</a>
      <button class="primary danger">Remove</button>`,
  ]);
  const question = html`Remove ${untrusted(readableName(address))} from the list?`;
  const body = html`<div class="card">
    ${heading(question, `${RISKS[reason ?? "manual"]} ${outlook}`, answer)}
  </div>`;
  return { title: "Remove an address?", body };
}
