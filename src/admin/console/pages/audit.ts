// Who changed what, and who logged in.
import { html } from "hono/html";
import type { AuditEntry } from "../../../store/audit/records.js";
import { card, emptyState, heading, moment, nextPage, textBox, untrusted } from "../elements.js";
import type { Html } from "../elements.js";
import { addressOf, type ConsoleRoute, type PageContext, type View } from "../page.js";

export const AUDIT_ROUTES: readonly ConsoleRoute[] = [
  { method: "GET", path: "/audit", answer: showAudit },
];

const PAGE = 50;

const WAYS = { console: "In the console", api: "Through the API", command: "By command" };

function auditRow({ at, by, tenant, via, client, action, target, result }: AuditEntry): Html {
  return html`<li class="entry">
    <div>
      <h3>${untrusted(by)}${tenant && html`, of tenant ${untrusted(tenant)}`}</h3>
      <p class="hint">${moment(at)}</p>
      <p class="hint">${WAYS[via]}${client && `, from ${client}`}</p>
    </div>
    <div>
      <p><code>${untrusted(action)}</code></p>
      ${result && html`<p>${untrusted(result)}</p>`}
      ${target && html`<p class="reply">${untrusted(target)}</p>`}
    </div>
  </li>`;
}

async function showAudit({ operations, fields }: PageContext): Promise<View> {
  const [q, after] = [fields.text("q"), fields.text("after")];
  const { entries, next } = await operations.audit.list(q ?? "", { limit: PAGE, after });
  const list = html`<ul class="rows">
    ${entries.map(auditRow)}
  </ul>`;
  const nothing = q
    ? emptyState("No entry matches", "Try part of a name, an address, a domain or a queue id.")
    : emptyState("Nothing has been changed yet", "Changes and logins will be listed here.");
  const body = html`${heading("Audit", "Who changed what, and who logged in. Entries are kept for 400 days.")}
    <form class="filters" role="search" action="/audit">
      ${textBox("Name, action, address or queue id", "q", q, "delete")}
      <button class="primary">Find</button>
    </form>
    ${entries.length > 0 ? card("The newest first", list) : nothing}
    ${nextPage(next && addressOf("/audit", { q, after: next }), "Older entries")}`;
  return { title: "Audit", body };
}
