import { html } from "hono/html";
import { formatDuration } from "../../../base/clock.js";
import { Problem } from "../../../base/problem.js";
import { counted, formatNumber } from "../../../base/wording.js";
import type { DomainStatus } from "../../domains.js";
import type { Flow, FlowCounts, FlowSpan } from "../../flow.js";
import type { Overview } from "../../operations.js";
import { flowChart } from "../chart.js";
import type { Concern } from "../concern.js";
import { assess, type Assessment } from "../concerns.js";
import { card, facts, untrusted, mark, moment } from "../elements.js";
import { postForm, prose, readableName, type Content, type Html } from "../elements.js";
import {
  localPath,
  type Redirect,
  type ConsoleRoute,
  type View,
  type PageContext,
} from "../page.js";
import { byUrgency, domainBadge } from "./domains.js";

export const OVERVIEW_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/", answer: showOverview },
  { method: "POST", path: "/reload", answer: reload },
];

/** How many of the oldest queued messages are read for their last replies. */
const SAMPLE = 200;
const SHOWN = { concerns: 8, domains: 4 };

async function showOverview(context: PageContext): Promise<View> {
  const { operations, fields, now } = context;
  const span = fields.text("span") === "day" ? "day" : "hour";
  await operations.adoptDnsChecks();
  const [overview, hour] = await Promise.all([operations.overview(), operations.flow("hour")]);
  const flow = span === "hour" ? hour : await operations.flow(span);
  const [domains, rotation] = [operations.domains(), operations.rotation()];
  const { open: alerts } = await operations.alerts();
  const queued =
    overview.queue.queued > 0
      ? await operations.waiting({ state: "queued" }, { limit: SAMPLE })
      : { messages: [] };
  const upstreams = operations.failingUpstreams();
  const assessment = assess({ queued, upstreams, overview, domains, rotation, alerts, hour, now });
  const running = formatDuration(Math.max(0, now - overview.startedAt));

  const body = html`<div id="stale" class="callout warn" role="alert" hidden>
      ${mark("warn")}
      <p><b></b>. This page shows what was last known.</p>
    </div>
    <div id="live" class="stack">
      ${headlineCard(assessment, hour.totals)} ${flowCard(flow, span)}
      <div class="pair">
        ${queueCard(overview.queue, now)}
        ${domainsCard(domains, operations.storedDomains !== undefined)}
      </div>
      <footer class="colophon">
        <p>${overview.hostname}, running for ${running}. As of ${moment(now)}.</p>
        ${postForm(context, "/reload", html`<button>Reload settings</button>`)}
      </footer>
    </div>`;
  return { title: assessment.headline, body };
}

function headlineCard({ tone, headline, concerns }: Assessment, hour: FlowCounts): Html {
  const signed =
    hour.unsigned > 0 ? `accepted, ${formatNumber(hour.unsigned)} unsigned,` : "signed,";
  const bounced = hour.bounced > 0 ? ` ${formatNumber(hour.bounced)} bounced.` : "";
  const lead =
    hour.accepted + hour.delivered + hour.bounced > 0
      ? `In the last hour: ${counted(hour.accepted, "message")} ${signed} and ${counted(hour.delivered, "recipient")} reached.${bounced}`
      : "No mail has passed in the last hour.";
  const more = concerns.length - SHOWN.concerns;
  const list = html`<ul class="rows">
    ${concerns.slice(0, SHOWN.concerns).map(concernRow)}
    ${more > 0 && html`<li class="hint">And ${formatNumber(more)} more, under Domains and Queue.</li>`}
  </ul>`;
  return html`<section class="card verdict ${tone}">
    <header>
      ${mark(tone)}
      <div>
        <h1>${headline}</h1>
        <p>${lead}</p>
      </div>
    </header>
    ${concerns.length > 0 && list}
  </section>`;
}

const LEVELS = { bad: "Fault", warn: "Warning", idle: "Note" };

function concernRow({ tone, title, reply, advice, link }: Concern): Html {
  return html`<li class="concern">
    ${mark(tone)}
    <div>
      <h2><span class="unseen">${LEVELS[tone]}: </span>${title}</h2>
      ${reply && html`<p class="reply">${untrusted(reply)}</p>`}
      <p>${prose(advice)}</p>
    </div>
    ${link && html`<a class="button" href="${link.to}">${link.label}</a>`}
  </li>`;
}

function figureRow(figures: readonly (readonly [string, number])[]): Html {
  return html`<dl class="totals">
    ${figures.map(
      ([name, value]) =>
        html`<div>
          <dt>${name}</dt>
          <dd class="${value === 0 ? "zero" : ""}">${formatNumber(value)}</dd>
        </div>`,
    )}
  </dl>`;
}

function flowCard(flow: Flow, span: FlowSpan): Html {
  const { accepted, unsigned, refused, delivered, deferred, bounced } = flow.totals;
  const spans = html`<nav class="tabs" aria-label="Span of time">
    <a href="/" aria-current="${String(span === "hour")}">Last hour</a>
    <a href="/?span=day" aria-current="${String(span === "day")}">Last day</a>
  </nav>`;
  const quiet = html`<div class="empty">
    <h3>Nothing to draw yet</h3>
    <p>
      Set this relay as the smart host of Exchange or of your application, and its mail will show
      here. To send a test message through, run <code>sealpost check</code>.
    </p>
  </div>`;
  const totals = figureRow([
    ["Accepted", accepted],
    ["Signed", accepted - unsigned],
    ["Refused", refused],
    ["Delivered", delivered],
    ["Deferred", deferred],
    ["Bounced", bounced],
  ]);
  const busy = Object.values(flow.totals).some((count) => count > 0);
  return card("Flow", busy ? [totals, flowChart(flow, span)] : quiet, spans);
}

function queueCard({ queued, held, failed, oldestAt }: Overview["queue"], now: number): Html {
  const oldest = oldestAt === undefined ? undefined : formatDuration(Math.max(0, now - oldestAt));
  const content: Content = [
    figureRow([
      ["Queued", queued],
      ["Held", held],
      ["Failed", failed],
    ]),
    html`<p class="hint">
      ${oldest ? `The oldest message has waited ${oldest}.` : "Nothing is waiting to be sent."}
    </p>`,
  ];
  return card("Queue", content, html`<a href="/queue">Open the queue</a>`);
}

function domainsCard(domains: readonly DomainStatus[], hasStored: boolean): Html {
  const shown = byUrgency(domains).slice(0, SHOWN.domains);
  const all =
    domains.length > shown.length ? `All ${formatNumber(domains.length)}` : "See the records";
  const rows = facts(shown.map((status) => [readableName(status.domain), domainBadge(status)]));
  return card("Domains", html`<div class="spread">${rows}</div>`, [
    domains.length > 0 && html`<a href="/domains">${all}</a>`,
    hasStored && html`<a href="/stored-domains">Stored domains</a>`,
  ]);
}

async function reload({ operations, by, fields }: PageContext): Promise<Redirect> {
  const to = localPath(fields.text("back"));
  try {
    const details = await operations.reload(by);
    const text = "The settings and keys were read again.";
    return { to, notice: { tone: details.length > 0 ? "warn" : "good", text, details } };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const details = error.message.split("\n");
    return { to, notice: { tone: "bad", text: "The old settings stay in use.", details } };
  }
}
