// The Domains pages. The list shows each domain's DNS records as the relay last saw them. A
// domain's own page queries DNS afresh.
import { html } from "hono/html";
import type { Finding } from "../../../dns/finding.js";
import { formatRecords, type DnsRecord } from "../../../dns/record-formats.js";
import type { DomainReport } from "../../../keys/dns-report.js";
import type { KeyStatus } from "../../../keys/rotation/status.js";
import { canonicalDomain } from "../../../message/domain.js";
import type { DomainStatus, DomainKeyStatus, RecordStatus } from "../../domains.js";
import {
  ago,
  badge,
  callout,
  card,
  emptyState,
  untrusted,
  heading,
  nextPage,
} from "../elements.js";
import {
  moment,
  postForm,
  prose,
  readableName,
  URGENCY,
  textBox,
  type Content,
  type Html,
  type Tone,
} from "../elements.js";
import { errorPage } from "../frame.js";
import { addressOf, type ConsoleRoute, type View, type PageContext } from "../page.js";

export const DOMAIN_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/domains", answer: listDomains },
  { method: "GET", path: "/domains/:name", answer: checkDomain },
];

const PAGE = 20;
/** With more domains than this, the page shows a search box. */
const FEW = 5;
export const LEVELS = { fault: "bad", warning: "warn", note: "idle" } as const;

type Label = readonly [Tone, string];

const DNS_LABELS: Readonly<Record<DomainKeyStatus["dns"]["state"], Label>> = {
  ok: ["good", "Published"],
  fault: ["bad", "Missing or wrong"],
  unknown: ["warn", "No answer from DNS"],
  unchecked: ["idle", "Not checked"],
};

function labelOf({ state, keys, unusable, spf, dmarc }: DomainStatus): Label {
  if (state === "broken" || unusable.length > 0) return ["bad", "Cannot sign"];
  if (state === "pending") return ["warn", "Waiting for DNS"];
  const some = (wanted: string): boolean =>
    keys.some(({ signs, dns }) => signs && dns.state === wanted);
  if (some("fault")) return ["bad", "Signing, bad record"];
  if (spf.state === "fault") return ["bad", "Signing, bad SPF"];
  if (dmarc.state === "fault") return ["bad", "Signing, bad DMARC"];
  const isSilent = some("unknown") || spf.state === "unknown" || dmarc.state === "unknown";
  if (isSilent) return ["warn", "Signing, DNS silent"];
  if (spf.state === "warning") return ["warn", "Signing, check SPF"];
  if (dmarc.state === "warning") return ["warn", "Signing, check DMARC"];
  return some("unchecked") ? ["idle", "Signing, record not checked"] : ["good", "Signing"];
}

export const domainBadge = (status: DomainStatus): Html => badge(...labelOf(status));

export function byUrgency(domains: readonly DomainStatus[]): DomainStatus[] {
  return URGENCY.flatMap((tone) => domains.filter((status) => labelOf(status)[0] === tone));
}

async function listDomains(context: PageContext): Promise<View> {
  const { operations, fields, now } = context;
  await operations.adoptDnsChecks();
  const [all, stages] = [operations.domains(), operations.rotation()];
  const q = fields.text("q");
  const parts = [q ?? "", canonicalDomain(q ?? "") ?? []].flat().map((it) => it.toLowerCase());
  const found = byUrgency(
    all.filter(({ domain }) => parts.some((it) => readableName(domain).includes(it))),
  );
  const start = Math.max(0, Number(fields.text("skip")) || 0);
  const end = start + PAGE;
  const search = html`<form class="filters" role="search" action="/domains">
    ${textBox("Domain", "q", q, "example.com")}<button>Find</button>
  </form>`;
  const none = emptyState(
    all.length > 0 ? "No such domain" : "The settings have no domain",
    prose("Add one with `sealpost domain add example.com`, and its record will show here."),
  );
  const body = html`${heading(
    "Domains",
    "Publish each record in DNS, so that receivers can verify what is signed here.",
    [
      operations.storedDomains && html`<a class="button" href="/stored-domains">Stored domains</a>`,
      postForm(context, "/reload", html`<button>Reload settings</button>`),
    ],
  )}
  ${(all.length > FEW || q) && search}
  ${found.length > 0 ? found.slice(start, end).map((status) => domainCard(status, stages, now)) : none}
  ${nextPage(end < found.length ? addressOf("/domains", { q, skip: String(end) }) : undefined)}`;
  return { title: "Domains", body };
}

function domainCard(status: DomainStatus, stages: readonly KeyStatus[], now: number): Html {
  const { domain, keys } = status;
  const rows = keys.map((key) => {
    const { checkedAt } = key.dns;
    const checked = checkedAt !== undefined && html`, checked ${ago(checkedAt, now)}`;
    return keyRow(key, [aboutKey(key, now), checked]);
  });
  const check = html`<a class="button" href="/domains/${encodeURIComponent(domain)}"
    >Check DNS<span class="unseen"> for ${domain}</span></a
  >`;
  return card(
    [readableName(domain), " ", domainBadge(status)],
    html`<ul class="rows">
      ${unusableRows(status)}${rows}${rotationRow(status, stages)}
      ${watchedRow("SPF", status.spf, now)}${watchedRow("DMARC", status.dmarc, now)}
    </ul>`,
    keys.length > 0 && check,
  );
}

function watchedRow(title: string, status: RecordStatus, now: number): Content {
  const { checkedAt, record, findings } = status;
  if (checkedAt === undefined) return row(title, badge(...DNS_LABELS.unchecked), false, false);
  return policyRow(title, html`Checked ${ago(checkedAt, now)}`, { record, findings });
}

function unusableRows({ unusable }: DomainStatus): Content {
  const advice = "Fix the key, and then reload the settings.";
  return unusable.map(({ cause }) => html`<li>${callout("bad", cause, [advice])}</li>`);
}

/** The rotation row. It is left out if every key is active and no change is planned. */
function rotationRow({ domain, keys }: DomainStatus, all: readonly KeyStatus[]): Content {
  const stages = all.filter((stage) => stage.domain === domain);
  if (stages.every((it) => it.state === "active" && !it.needsOperator && !it.nextAt)) return false;
  const lines = stages.map(({ selector, state, next, nextAt, needsOperator, records }) => {
    const due = nextAt !== undefined && html`Due ${moment(nextAt)}.`;
    if (!needsOperator) return html`<p><b>${selector}</b>, ${state}. ${prose(next)} ${due}</p>`;
    const shownAbove = keys.some((key) => key.selector === selector);
    const task = next.includes(selector) ? next : `${selector}: ${next}`;
    return [callout("warn", task), !shownAbove && records.map(recordBox)];
  });
  return row("Rotation", false, false, lines);
}

function aboutKey({ algorithm, bits, createdAt, signs }: DomainKeyStatus, now: number): Content {
  const kind = algorithm === "rsa" ? `RSA, ${bits} bits` : "Ed25519";
  return [
    kind,
    !signs && ", not signing",
    createdAt !== undefined && html`, made ${ago(createdAt, now)}`,
  ];
}

export function row(title: string, state: Content, about: Content, content: Content): Html {
  return html`<li class="stack close">
    <div class="line">
      <h3>${title}</h3>
      ${state} <span class="hint">${about}</span>
    </div>
    ${content}
  </li>`;
}

function keyRow(key: DomainKeyStatus, about: Content): Html {
  const { state, findings } = key.dns;
  const [tone, label] = state === "unchecked" ? DNS_LABELS.unchecked : stateOf(findings);
  // If the name is a CNAME, the record belongs at its target, which the finding's suggestion has.
  const suggested = findings.find(({ suggestion }) => suggestion?.type === "TXT")?.suggestion;
  const records = [...key.aliases, suggested ?? key.record];
  // A bad record is only a warning if its key does not sign, since no mail fails because of it.
  const eased = (given: Tone): Tone => (given === "bad" && !key.signs ? "warn" : given);
  const said = findings.map(({ level, message }) => callout(eased(LEVELS[level]), message));
  const formats = html`<details>
    <summary>For BIND or Windows DNS</summary>
    <div class="record">
      ${copyable("Zone file", formatRecords(records, "bind"), key.record.name)}
      ${copyable("PowerShell", formatRecords(records, "powershell"), key.record.name)}
    </div>
  </details>`;
  return row(`DKIM ${key.selector}`, badge(eased(tone), label), about, [
    said,
    records.map(recordBox),
    formats,
  ]);
}

/**
 * A value with a Copy button. Without JavaScript the button stays hidden, and a click selects it.
 */
function copyable(label: string, value: string, owner: string): Html {
  return html`<div>
    <span>${label}</span><code>${value}</code>
    <button type="button" data-copy aria-label="Copy ${label} of ${owner}" hidden>Copy</button>
  </div>`;
}

export function recordBox({ name, type, value }: DnsRecord): Html {
  return html`<div class="record">
    ${copyable("Name", name, name)}${copyable(`${type} value`, value, name)}
  </div>`;
}

function stateOf(findings: readonly Finding[]): Label {
  const faults = findings.filter(({ level }) => level === "fault");
  if (faults.some(({ code }) => code !== "no-answer")) return DNS_LABELS.fault;
  const isUnread = findings.some(({ code }) => /^(?:spf|dmarc)-unread$/.test(code));
  if (faults.length > 0 || isUnread) return DNS_LABELS.unknown;
  const warned = findings.some(({ level }) => level === "warning");
  return warned ? ["warn", "Needs a look"] : DNS_LABELS.ok;
}

function policyRow(
  title: string,
  about: Content,
  review: Pick<DomainReport["spf"], "record" | "findings">,
): Html {
  const { record, findings } = review;
  return row(title, badge(...stateOf(findings)), about, [
    record !== undefined && html`<p class="reply">${untrusted(record)}</p>`,
    findings.map(({ level, message, suggestion }) => [
      callout(LEVELS[level], message),
      suggestion && recordBox(suggestion),
    ]),
  ]);
}

/** A fresh check has no past to compare with, so it takes what the watch knows of the same record. */
function withLosses<Review extends Pick<DomainReport["spf"], "record" | "findings">>(
  fresh: Review,
  watched: RecordStatus,
): Review {
  if (fresh.record !== watched.record) return fresh;
  const losses = watched.findings.filter(({ code }) => /-(?:weakened|removed)$/.test(code));
  return { ...fresh, findings: [...losses, ...fresh.findings] };
}

async function checkDomain({ operations, fields, now, here }: PageContext): Promise<View> {
  const name = canonicalDomain(fields.exact("name"));
  const report = name === undefined ? undefined : await operations.checkDns(name);
  const status = operations.domains().find(({ domain }) => domain === name);
  if (!status || !report) {
    const text = html`This relay has no usable key for it. <a href="/domains">See the domains</a>.`;
    return errorPage(404, "No such domain", text);
  }
  const [spf, dmarc] = [withLosses(report.spf, status.spf), withLosses(report.dmarc, status.dmarc)];
  const keyRows = status.keys.map((key) => {
    const check = report.keys.find(({ selector }) => selector === key.selector);
    if (!check) return false;
    const servers = check.servers.length > 0 && html`, on ${untrusted(check.servers.join(", "))}`;
    return keyRow(key, [aboutKey(key, now), servers]);
  });
  const again = html`<a class="button" href="${here}">Check again</a>`;
  const body = html`${heading(readableName(status.domain), "What DNS says at this moment.", again)}
  ${card(
    "Records",
    html`<ul class="rows">
      ${unusableRows(status)}${keyRows}${rotationRow(status, operations.rotation())}
      ${report.otherSelectors.map(({ selector, findings }) => policyRow(`DKIM ${selector}`, "Another sender's", { record: undefined, findings }))}
      ${policyRow("SPF", spf.record ? `${spf.lookups} of 10 look-ups` : "", spf)}
      ${policyRow("DMARC", dmarc.record ? dmarc.name : "", dmarc)}
    </ul>`,
  )}`;
  return { title: readableName(status.domain), body };
}
