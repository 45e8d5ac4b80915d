// Draws the mail flow chart as SVG. Positions are percentages, so the chart fits any width while
// its text stays the same size.
import { html } from "hono/html";
import { counted, formatNumber, formatUtc } from "../../base/wording.js";
import type { Flow, FlowSpan } from "../flow.js";
import type { Html } from "./elements.js";

type Point = Flow["points"][number];

/** The segments of a bar, from bottom to top. */
const OUTCOMES = ["delivered", "deferred", "bounced"] as const;
const COLUMNS = ["accepted", "unsigned", "refused", ...OUTCOMES] as const;

const AXES = {
  hour: { step: "minute", labels: ["1 h ago", "45 min", "30 min", "15 min", "now"] },
  day: { step: "half hour", labels: ["24 h ago", "18 h", "12 h", "6 h", "now"] },
} as const;

export const percent = (share: number): string => `${(share * 100).toFixed(2)}%`;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const clockTime = (at: number): string => formatUtc(at, "minute").slice(-5);

/** The top of the y axis: a round number no less than `highest`, whose half is a whole number. */
export function ceilingOver(highest: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  const rounds = [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].map((times) => Math.round(times * unit));
  return rounds.find((round) => round >= highest && round % 2 === 0) ?? 10 * unit;
}

function bar(point: Point, index: number, count: number, top: number): Html {
  const [x, width] = [percent((index + 0.14) / count), percent(0.72 / count)];
  let below = 0;
  const pieces = OUTCOMES.filter((kind) => point[kind] > 0).map((kind) => {
    below += point[kind];
    const [y, height] = [percent(1 - below / top), percent(point[kind] / top)];
    return html`<rect class="${kind}" x="${x}" y="${y}" width="${width}" height="${height}" />`;
  });
  const counts = OUTCOMES.map((kind) => `${formatNumber(point[kind])} ${kind}`).join(", ");
  return html`<g><title>${clockTime(point.at)} UTC: ${counts}</title>${pieces}</g>`;
}

function acceptedLine(points: readonly Point[], top: number): Html {
  const corners = points.map(({ accepted }, index) => `${index + 0.5},${top - accepted}`);
  return html`<svg viewBox="0 0 ${points.length} ${top}" preserveAspectRatio="none">
    <polyline class="accepted" points="${corners.join(" ")}" />
  </svg>`;
}

export function axes(labels: readonly string[], top: number): Html {
  const levels = [0, 0.5, 1].map((share) => {
    const y = percent(1 - share);
    return html`<line x2="100%" y1="${y}" y2="${y}" />
      <text x="-8" y="${y}" dy="4" text-anchor="end">${compact.format(top * share)}</text>`;
  });
  const times = labels.map((label, index, { length }) => {
    const anchor = index === 0 ? "start" : index === length - 1 ? "end" : "middle";
    const x = percent(index / (length - 1));
    return html`<text x="${x}" y="100%" dy="20" text-anchor="${anchor}">${label}</text>`;
  });
  return html`${levels}${times}`;
}

function figures(points: readonly Point[]): Html {
  const rows = points
    .filter((point) => COLUMNS.some((kind) => point[kind] > 0))
    .map(
      (point) =>
        html`<tr>
          <th scope="row">${clockTime(point.at)}</th>
          ${COLUMNS.map((kind) => html`<td>${formatNumber(point[kind])}</td>`)}
        </tr>`,
    );
  return html`<details>
    <summary>Show as a table</summary>
    <div class="scroll" tabindex="0" role="group" aria-label="The figures of the chart">
      <table class="figures">
        <tr>
          <th scope="col">UTC</th>
          ${COLUMNS.map((kind) => html`<th scope="col">${kind}</th>`)}
        </tr>
        ${rows.toReversed()}
      </table>
    </div>
  </details>`;
}

export function flowChart({ points, totals }: Flow, span: FlowSpan): Html {
  const heights = points.map((it) =>
    Math.max(it.accepted, it.delivered + it.deferred + it.bounced),
  );
  const top = ceilingOver(Math.max(...heights));
  const outcomes = OUTCOMES.map((kind) => `${formatNumber(totals[kind])} ${kind}`).join(", ");
  const summary = `In the last ${span}, ${counted(totals.accepted, "message")} accepted. Recipients: ${outcomes}.`;
  return html`<figure class="chart">
      <svg role="img" aria-label="${summary}">
        <pattern
          id="hatch"
          width="4"
          height="4"
          patternUnits="userSpaceOnUse"
          patternTransform="rotate(45)"
        >
          <rect width="2.5" height="4" />
        </pattern>
        ${axes(AXES[span].labels, top)}
        ${points.map((point, index) => bar(point, index, points.length, top))}
        ${acceptedLine(points, top)}
      </svg>
      <figcaption>
        Each ${AXES[span].step}:
        <span class="key accepted">messages accepted</span>
        ${OUTCOMES.map((kind) => html`<span class="key ${kind}">${kind}</span>`)}
      </figcaption>
    </figure>
    ${figures(points)}`;
}
