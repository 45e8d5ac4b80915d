// The part of a search's results that lists refused mail.
import { html } from "hono/html";
import { counted } from "../../../base/wording.js";
import type { FoundRefusals, RefusalRecord } from "../../../store/refusals/records.js";
import { ago, badge, card, prose, untrusted, type Content, type Html } from "../elements.js";

function refusalRow(refusal: RefusalRecord, now: number): Html {
  const { at, firstAt, count, client, user, sender, recipient, reply, remedy } = refusal;
  const from = sender === "" ? "the null sender" : sender && untrusted(sender);
  const isTemporary = reply.startsWith("4");
  return html`<li class="entry">
    <div>
      <h3>${from ? html`From ${from}` : "Before a sender was named"}</h3>
      <p class="hint">Client ${client}${user && html` (${untrusted(user)})`}, ${ago(at, now)}</p>
      ${count > 1 && html`<p class="hint">${counted(count, "time")}, first ${ago(firstAt, now)}</p>`}
    </div>
    <div class="recipient">
      <div class="line">
        ${isTemporary ? badge("warn", "Told to try later") : badge("bad", "Refused")}
        ${recipient && untrusted(recipient)}
      </div>
      <p class="reply">${untrusted(reply)}</p>
      ${remedy && html`<p>${prose(remedy)}.</p>`}
    </div>
  </li>`;
}

export function refusalsCard({ refusals, moreRefusals }: FoundRefusals, now: number): Content {
  if (refusals.length === 0) return undefined;
  const what = counted(refusals.length, "refusal");
  return card(
    moreRefusals ? `The newest ${what}, of more` : `${what}, the newest first`,
    html`<ul class="rows">
      ${refusals.map((refusal) => refusalRow(refusal, now))}
    </ul>`,
    html`<span class="hint">These attempts never entered the queue</span>`,
  );
}
