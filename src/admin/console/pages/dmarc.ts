import { html } from "hono/html";
import { Problem } from "../../../base/problem.js";
import { counted, formatUtc } from "../../../base/wording.js";
import type { NextStep } from "../../../dmarc/advice.js";
import type { Dmarc, DomainStatus } from "../../../dmarc/dmarc.js";
import { describeIngested } from "../../../dmarc/ingest.js";
import { byUrgency, needsMark, type Source } from "../../../dmarc/sources.js";
import { affectedText, markText, passRate, SAMPLES, stepTitle } from "../../../dmarc/wording.js";
import { memoryBody } from "../../../message/body.js";
import { MARKS, type StoredReport } from "../../../store/dmarc/records.js";
import { dmarcChart } from "../dmarc-chart.js";
import { ago, badge, callout, capitalised, card, heading, hidden } from "../elements.js";
import { nextPage, postForm, prose, untrusted } from "../elements.js";
import type { Content, Html, Tone } from "../elements.js";
import { addressOf, localPath, type PageContext, type Redirect, type View } from "../page.js";
import { recordBox } from "./domains.js";

const PERIODS = [7, 30, 90, 400];
const PAGE = 50;
const LATEST = 10;

const KINDS = { relay: "Relay", service: "Service", forwarder: "Forwarder", unknown: "Unknown" };

const rows = (items: Content): Html =>
  html`<ul class="rows">
    ${items}
  </ul>`;

function samplesNotice(reports: readonly StoredReport[]): Content {
  const text = "These are sample reports, made up for the demo. No receiver sent them.";
  return reports.some(({ source }) => source === SAMPLES) && callout("idle", text);
}

function reportLine(report: StoredReport, now: number): Html {
  const { standing, kind, domain, reporter, note, source, beginsAt, receivedAt } = report;
  const unit = kind === "tls" ? "session" : "message";
  const figures = `${counted(report.messages, unit)} on ${formatUtc(beginsAt, "day")}, ${passRate(report)} passing`;
  const title = kind === "unreadable" ? source : `${reporter || "No name"} on ${domain}`;
  return html`<li>
    <div class="line">
      <h3>${untrusted(title)}</h3>
      ${badge(standing === "trusted" ? "idle" : "warn", capitalised(standing))}
    </div>
    <p class="hint">
      ${kind !== "unreadable" && `${kind === "tls" ? "TLS" : capitalised(kind)} report: ${figures}.`}
      ${note && untrusted(`${capitalised(note)}.`)} Received ${ago(receivedAt, now)}.
    </p>
  </li>`;
}

function reportCard(title: string, lead: string, reports: StoredReport[], now: number): Content {
  const list = rows(reports.map((report) => reportLine(report, now)));
  return reports.length > 0 && card(title, [html`<p class="hint">${lead}</p>`, list]);
}

export async function showDomains(context: PageContext, dmarc: Dmarc): Promise<View> {
  const { csrf, fields, now } = context;
  const { domains: names, next } = await dmarc.page(fields.text("from") ?? "", PAGE);
  const lines = names.map(async (domain) => {
    const totals = await dmarc.totals(domain);
    const figures = `${counted(totals.messages, "message")} in 30 days, ${passRate(totals)} passing`;
    return html`<li class="line">
      <h3><a href="/dmarc/${domain}">${domain}</a></h3>
      <span class="hint">${totals.messages > 0 ? figures : "No report of its own in 30 days"}</span>
    </li>`;
  });
  const [domains, latest, refused, uncounted] = await Promise.all([
    Promise.all(lines),
    dmarc.reports({ standing: "trusted" }, LATEST),
    dmarc.reports({ standing: "refused" }, LATEST),
    dmarc.uncounted(),
  ]);
  const form = html`<form
    class="card stack"
    method="post"
    action="/dmarc/upload"
    enctype="multipart/form-data"
  >
    ${hidden({ csrf })}
    <label class="field">
      <span>Add a report that you trust: XML or JSON, gzip or zip, or a saved .eml</span>
      <input type="file" name="report" required />
    </label>
    <p><button class="primary">Upload</button></p>
  </form>`;
  const dropped = `In the last 30 days, ${counted(uncounted.dropped, "report")} about other people's domains ${uncounted.dropped === 1 ? "was" : "were"} dropped.`;
  const body = html`${[
    heading("DMARC", "Receivers report on the mail that they get in your domains' names."),
    samplesNotice(latest),
    card("Domains", rows(domains)),
    nextPage(next && addressOf("/dmarc", { from: next })),
    // A viewer's pages have no token, and a viewer may not upload.
    csrf !== "" && form,
    reportCard("Refused reports", "These could not be read.", refused, now),
    reportCard("Latest reports", "These are trusted, so they count.", latest, now),
    uncounted.dropped > 0 && callout("idle", dropped),
  ]}`;
  return { title: "DMARC", body };
}

function nextStepCard(next: NextStep): Html {
  const { step, ready, record, recordName, summary, holds, warnings } = next;
  const affected = affectedText(next);
  const state: [Tone, string] =
    step === "mend" ? ["bad", "Mail fails"] : ready ? ["good", "Ready"] : ["warn", "Not yet"];
  const publish = ready ? "Publish this record:" : "When that is settled, publish this record:";
  const content = html`<div class="stack close">
    <p>${prose(summary)}</p>
    ${holds.map((hold) => callout("warn", hold))}
    ${record && [html`<p>${publish}</p>`, recordBox({ name: recordName, type: "TXT", value: record })]}
    ${affected && html`<p>${prose(affected)}</p>`}
    ${warnings.map((text) => html`<p class="hint">${prose(text)}</p>`)}
  </div>`;
  return card(`Next step: ${stepTitle(next)}`, content, step !== "done" && badge(...state));
}

function stateOf({ state, ours, mark: marked, kind }: Source): [Tone, string] {
  if (state === "passing") return ["good", "Passes"];
  if (state === "spf-only") return ["warn", "Passes by SPF alone"];
  return [ours ? "bad" : marked || kind === "forwarder" ? "idle" : "warn", "Fails"];
}

function sourceLine(source: Source, context: PageContext, action: string): Html {
  const { name, kind, addresses, messages, cause, remedy, mailingList } = source;
  const button = (value: string, label: string): Html =>
    html`<button name="mark" value="${value}" aria-label="${label}: ${name}">${label}</button> `;
  const choices = [
    source.mark !== "ours" && !source.ours && button("ours", "Ours"),
    source.mark !== "not-ours" && button("not-ours", "Not ours"),
    source.mark && button("clear", "Clear mark"),
  ];
  const where = addresses.slice(0, 4).join(", ") + (addresses.length > 4 ? " and others" : "");
  return html`<li class="listed">
    <div>
      <div class="line">
        <h3>${untrusted(name)}</h3>
        ${badge(...stateOf(source))}
      </div>
      <p class="hint">
        ${mailingList ? "Mailing list" : KINDS[kind]}, ${markText(source)}.
        ${counted(messages, "message")}, ${passRate(source)} passing. ${where && `From ${where}.`}
      </p>
      ${cause && html`<p>${prose(cause)} <b>What to do.</b> ${prose(remedy ?? "")}</p>`}
    </div>
    ${kind !== "relay" && postForm(context, action, [hidden({ source: name }), choices])}
  </li>`;
}

function sourcesCard({ domain, sources }: DomainStatus, context: PageContext): Content {
  const action = `/dmarc/${domain}/mark`;
  const shown = sources.toSorted(byUrgency).slice(0, PAGE);
  const unmarked = shown.filter(needsMark);
  const markAll = postForm(context, action, [
    unmarked.map(({ name }) => hidden({ source: name })),
    html`<button name="mark" value="not-ours">
      None of the ${unmarked.length} to be marked is ours
    </button>`,
  ]);
  const more = sources.length - shown.length;
  const rest = `${counted(more, "more source")} not shown. \`sealpost dmarc status --json\` lists all.`;
  const content = [
    rows(shown.map((source) => sourceLine(source, context, action))),
    more > 0 && html`<p class="hint">${prose(rest)}</p>`,
  ];
  return sources.length > 0 && card("Sources", content, unmarked.length > 1 && markAll);
}

export async function showDomain(context: PageContext, dmarc: Dmarc): Promise<View> {
  const { fields, now } = context;
  const days = PERIODS.find((period) => String(period) === fields.text("days")) ?? 30;
  const status = await dmarc.status(fields.exact("domain"), days);
  const { policyDomain: domain, record, messages } = status;
  const [latest, untrustedOnes, failures, tls] = await Promise.all([
    dmarc.reports({ domain, standing: "trusted", kind: "aggregate" }, 1),
    dmarc.reports({ domain, standing: "untrusted" }, LATEST),
    dmarc.reports({ domain, standing: "trusted", kind: "failure" }, LATEST),
    dmarc.reports({ domain, standing: "trusted", kind: "tls" }, LATEST),
  ]);
  const tabs = PERIODS.map(
    (period) =>
      html`<a href="?days=${period}" aria-current="${String(period === days)}">${period} days</a>`,
  );
  const inherited =
    domain !== status.domain && `. The record and the figures are those of ${domain}.`;
  const lead = [
    record ? html`<code>${untrusted(record)}</code>` : "No DMARC record was found.",
    inherited,
  ];
  const totals = `${counted(messages, "message")}, ${passRate(status)} passing`;
  const apart =
    "Their own mail did not pass DMARC, so anyone could have written them. If your mailbox is on Exchange, see dmarc.trustMailbox.";
  const body = html`${[
    heading(status.domain, lead, html`<nav class="tabs" aria-label="Period">${tabs}</nav>`),
    samplesNotice(latest),
    nextStepCard(status.next),
    messages > 0 &&
      card("Reported mail", dmarcChart(status, now), html`<span class="hint">${totals}</span>`),
    sourcesCard(status, context),
    reportCard("Reports that do not count", apart, untrustedOnes, now),
    reportCard("Failure reports", "Each is about one message that failed.", failures, now),
    reportCard("TLS reports", "How other servers fared in sending to this domain.", tls, now),
  ]}`;
  return { title: `DMARC for ${status.domain}`, body };
}

export async function mark({ fields }: PageContext, dmarc: Dmarc): Promise<Redirect> {
  const choice = fields.text("mark");
  const wanted = choice === "clear" ? null : MARKS.find((name) => name === choice);
  if (wanted === undefined) throw new Problem("Say whether the source is ours or not ours.");
  const names = await dmarc.mark(fields.exact("domain"), fields.all("source"), wanted);
  const whose = wanted === "ours" ? "Marked as yours" : "Marked as not yours";
  const which = names.length === 1 ? names.join() : counted(names.length, "source");
  const text = `${wanted ? whose : "Cleared the mark"}: ${which}.`;
  return { to: localPath(fields.text("back"), "/dmarc"), notice: { tone: "good", text } };
}

export async function upload({ fields, by }: PageContext, dmarc: Dmarc): Promise<Redirect> {
  const file = fields.file("report");
  if (!file) throw new Problem("Choose a file to upload.");
  const bytes = Buffer.from(await file.arrayBuffer());
  const reports = await dmarc.ingest(memoryBody(bytes), `upload of ${file.name} by ${by}`);
  const counts = reports.length > 0 && reports.every(({ standing }) => standing === "trusted");
  const text = `${file.name} holds ${reports.length > 0 ? counted(reports.length, "report") : "no DMARC, failure or TLS report"}.`;
  const details = reports.slice(0, LATEST).map((it) => `${capitalised(describeIngested(it))}.`);
  return { to: "/dmarc", notice: { tone: counts ? "good" : "warn", text, details } };
}
