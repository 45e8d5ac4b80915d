// The pages for domains in the store: a paged list with a form to add one, and a page for each.
import { html } from "hono/html";
import { Problem } from "../../../base/problem.js";
import type { DomainRecord, StoredDomain } from "../../../directory/domains/describe.js";
import type { DomainOperations } from "../../../directory/domains/operations.js";
import { ago, badge, callout, card, emptyState, facts, heading, hidden } from "../elements.js";
import { moment, nextPage, postForm, prose, textBox } from "../elements.js";
import type { Html, Tone } from "../elements.js";
import { errorPage } from "../frame.js";
import {
  addressOf,
  type ConsoleRoute,
  type PageContext,
  type Redirect,
  type View,
} from "../page.js";
import { LEVELS, recordBox, row } from "./domains.js";

type Answer = (context: PageContext, domains: DomainOperations) => Promise<View | Redirect>;

const LIST = "/stored-domains";
const PAGE = 50;
const ADMIN = { isAdmin: true };

function route(method: ConsoleRoute["method"], path: string, answer: Answer): ConsoleRoute {
  return {
    method,
    path: LIST + path,
    answer(context) {
      const { storedDomains } = context.operations;
      if (storedDomains) return answer(context, storedDomains);
      return errorPage(404, "No such page", "The address may be mistyped.");
    },
  };
}

export const STORED_DOMAIN_ROUTES: readonly ConsoleRoute[] = [
  route("GET", "", (context, domains) => showList(context, domains)),
  route("POST", "/add", add),
  route("GET", "/:id", showDomain),
  route("POST", "/:id/verify", verify),
  route("POST", "/:id/rotate", rotate),
  route("POST", "/:id/delete", remove),
];

const TABS = {
  All: {},
  Pending: { status: "pending" },
  Verified: { status: "verified" },
  Flagged: { flagged: true },
} as const;

const PURPOSES: Readonly<Record<DomainRecord["purpose"], readonly [string, string]>> = {
  dkim: ["DKIM", "Lets receivers check the signature"],
  "return-path": ["Return path", "Optional. Brings bounces back here"],
  dmarc: ["DMARC", "Publish it only if the domain has none"],
};

const pageOf = ({ id }: StoredDomain): string => `${LIST}/${id}`;

function labelOf({ status, fault, flaggedAt, dns }: StoredDomain): [Tone, string] {
  if (fault) return ["bad", "Cannot sign"];
  if (status === "pending") return ["warn", "Not verified"];
  if (flaggedAt !== undefined) return ["bad", "Signing, bad record"];
  return dns.state === "unknown" ? ["warn", "Signing, DNS silent"] : ["good", "Signing"];
}

async function showList(
  context: PageContext,
  domains: DomainOperations,
  fault?: string,
): Promise<View> {
  const { fields, csrf, now } = context;
  const [q, after] = [fields.text("q"), fields.text("after")];
  const [show, filter] = Object.entries(TABS).find(([name]) => name === fields.text("show")) ?? [
    "All",
    {},
  ];
  const { entries, next } = await domains.list({ ...filter, prefix: q }, { limit: PAGE, after });
  const tabs = Object.keys(TABS).map(
    (name) =>
      html`<a href="${addressOf(LIST, { q, show: name })}" aria-current="${String(name === show)}"
        >${name}</a
      >`,
  );
  const search = html`<form class="filters" role="search" action="${LIST}">
    ${hidden({ show })}${textBox("Find a domain", "q", q, "the start of its name")}
    <button>Find</button>
  </form>`;
  const boxes = html`<div class="filters">
    ${textBox("Domain", "domain", fields.text("domain"), "example.org")}
    ${textBox("Tenant", "tenant", fields.text("tenant"), "optional")}
    <button class="primary">Add</button>
  </div>`;
  const form = html`<details
    class="card"
    ${(entries.length === 0 || fault !== undefined) && "open"}
  >
    <summary>Add a domain</summary>
    <div class="stack close">
      ${postForm({ csrf }, `${LIST}/add`, boxes)}${fault && callout("bad", fault)}
    </div>
  </details>`;
  const lines = entries.map(
    (one) =>
      html`<li class="line">
        <h3><a href="${pageOf(one)}">${one.domain}</a></h3>
        ${badge(...labelOf(one))}
        <span class="hint"
          >${one.tenant && `Tenant ${one.tenant}. `}Added ${ago(one.createdAt, now)}</span
        >
      </li>`,
  );
  const lead = html`Each may send once its key is seen in DNS. See also the
    <a href="/domains">domains in the settings</a>.`;
  const body = html`${[
    heading("Stored domains", lead, html`<nav class="tabs" aria-label="Status">${tabs}</nav>`),
    search,
    form,
    entries.length > 0
      ? card(
          "Domains",
          html`<ul class="rows">
            ${lines}
          </ul>`,
        )
      : emptyState(
          "No domain to show",
          prose("Add one above, by the API, or with `sealpost domain add --store`."),
        ),
    nextPage(next && addressOf(LIST, { q, show, after: next })),
  ]}`;
  return { title: "Stored domains", body, status: fault === undefined ? undefined : 400 };
}

function recordRow(record: DomainRecord): Html {
  const [title, about] = PURPOSES[record.purpose];
  const state = record.seen
    ? badge("good", "Published")
    : badge(record.required ? "warn" : "idle", "Not seen");
  return row(title, state, about, recordBox(record));
}

async function showDomain(
  { fields, csrf, now }: PageContext,
  domains: DomainOperations,
): Promise<View> {
  const one = await domains.get(fields.exact("id"), ADMIN);
  const button = (action: string, label: string): Html =>
    postForm({ csrf }, `${pageOf(one)}/${action}`, html`<button>${label}</button>`);
  const actions = [
    button("verify", "Verify"),
    one.status === "verified" && button("rotate", "Replace the key"),
    button("delete", "Delete…"),
  ];
  const { checkedAt, findings } = one.dns;
  const body = html`${[
    heading(one.domain, badge(...labelOf(one)), actions),
    one.fault && callout("bad", one.fault),
    findings.map(({ level, message }) => callout(LEVELS[level], message)),
    card(
      "Records to publish",
      html`<ul class="rows">
        ${one.records.map(recordRow)}
      </ul>`,
    ),
    card(
      "Details",
      facts([
        ["Tenant", one.tenant],
        ["Added", moment(one.createdAt)],
        ["Verified", one.verifiedAt !== undefined && moment(one.verifiedAt)],
        ["DNS checked", checkedAt === undefined ? "Not yet" : ago(checkedAt, now)],
        ["Keys", one.keys.map(({ selector, state }) => `${selector} (${state})`).join(", ")],
      ]),
    ),
  ]}`;
  return { title: one.domain, body };
}

async function add(context: PageContext, domains: DomainOperations): Promise<View | Redirect> {
  const { fields } = context;
  try {
    const asker = { ...ADMIN, tenant: fields.text("tenant") };
    const added = await domains.create({ domain: fields.exact("domain") }, asker);
    const text = `Added ${added.domain}. Publish its records, and then verify it.`;
    return { to: pageOf(added), notice: { tone: "good", text } };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return showList(context, domains, error.message);
  }
}

async function verify({ fields }: PageContext, domains: DomainOperations): Promise<Redirect> {
  const one = await domains.verify(fields.exact("id"), ADMIN);
  const [tone, label] = labelOf(one);
  return {
    to: pageOf(one),
    notice: { tone: tone === "good" ? tone : "warn", text: `Checked DNS. ${label}.` },
  };
}

async function rotate({ fields }: PageContext, domains: DomainOperations): Promise<Redirect> {
  const one = await domains.rotate(fields.exact("id"), ADMIN);
  const text = "A new key is waiting. The present one signs until the new record is published.";
  return { to: pageOf(one), notice: { tone: "good", text } };
}

async function remove(
  { fields, csrf }: PageContext,
  domains: DomainOperations,
): Promise<View | Redirect> {
  const one = await domains.get(fields.exact("id"), ADMIN);
  if (fields.text("sure")) {
    await domains.delete(one.id, ADMIN);
    return { to: LIST, notice: { tone: "good", text: `Deleted ${one.domain}.` } };
  }
  const answer = postForm({ csrf }, `${pageOf(one)}/delete`, [
    hidden({ sure: "yes" }),
    html`<a class="button" href="${pageOf(one)}">Cancel</a>
      <button class="primary danger">Delete</button>`,
  ]);
  const question = `Delete ${one.domain}${one.tenant ? ` of tenant ${one.tenant}` : ""}?`;
  const risk =
    "Its keys are erased. To sign its mail again, you must add it and publish a new record.";
  return {
    title: "Delete a domain?",
    body: html`<div class="card">${heading(question, risk, answer)}</div>`,
  };
}
