// Draws a domain's passing and failing mail by day, in the manner of the mail flow chart.
import { html } from "hono/html";
import { DAY } from "../../base/clock.js";
import { formatNumber, formatUtc } from "../../base/wording.js";
import type { DomainStatus } from "../../dmarc/dmarc.js";
import { failing } from "../../dmarc/sources.js";
import type { Counts } from "../../store/dmarc/records.js";
import { axes, ceilingOver, percent } from "./chart.js";
import type { Html } from "./elements.js";

const inWords = (counts: Counts): string =>
  `${formatNumber(counts.passing)} passing, ${formatNumber(failing(counts))} failing`;

export function dmarcChart(status: DomainStatus, now: number): Html {
  const { daily, days } = status;
  const first = (Math.floor(now / DAY) - days) * DAY;
  const top = ceilingOver(Math.max(...daily.map(({ messages }) => messages)));
  const bars = daily.map((day) => {
    const x = percent(((day.at - first) / DAY + 0.14) / (days + 1));
    const piece = (style: string, count: number, upTo: number): Html =>
      html`<rect
        class="${style}"
        x="${x}"
        y="${percent(1 - upTo / top)}"
        width="${percent(0.72 / (days + 1))}"
        height="${percent(count / top)}"
      />`;
    return html`<g>
      <title>${formatUtc(day.at, "day")}: ${inWords(day)}</title>
      ${piece("delivered", day.passing, day.passing)}${piece("bounced", failing(day), day.messages)}
    </g>`;
  });
  const labels = [0, 0.5, 1].map((share) => formatUtc(first + share * days * DAY, "day"));
  const rows = daily.toReversed().map(
    (day) =>
      html`<tr>
        <th scope="row">${formatUtc(day.at, "day")}</th>
        ${[day.passing, failing(day)].map((count) => html`<td>${formatNumber(count)}</td>`)}
      </tr>`,
  );
  return html`<figure class="chart">
      <svg role="img" aria-label="Messages in the last ${days} days: ${inWords(status)}.">
        ${axes(labels, top)}${bars}
      </svg>
      <figcaption>
        Messages each day: <span class="key">passing</span> <span class="key bounced">failing</span>
      </figcaption>
    </figure>
    <details>
      <summary>Show as a table</summary>
      <div class="scroll" tabindex="0" role="group" aria-label="The figures of the chart">
        <table class="figures">
          <tr>
            ${["Day", "passing", "failing"].map((it) => html`<th scope="col">${it}</th>`)}
          </tr>
          ${rows}
        </table>
      </div>
    </details>`;
}
