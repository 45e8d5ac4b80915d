import { counted, formatNumber, formatSize, shortened } from "../../base/wording.js";
import { OUTCOMES, type OutcomeCounts, type Stats } from "../../store/queue/stats.js";
import { formatTable } from "../output.js";

const LONGEST_REPLY = 200;

const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

export function formatStats(day: string, stats: Stats, limit: number): string {
  const { accepted, outcomes } = stats;
  // An outcome that no mail had gets no column.
  const kinds = OUTCOMES.filter((kind) => outcomes[kind] > 0);
  if (accepted.messages === 0 && kinds.length === 0) return `No mail on ${day}.`;
  const headings = kinds.map(capitalised);
  const cells = (counts: OutcomeCounts): string[] => kinds.map((it) => formatNumber(counts[it]));
  const table = (heading: string[], rows: string[][]): string[] => {
    if (rows.length === 0) return [];
    const more = rows.length > limit ? `\nand ${formatNumber(rows.length - limit)} more` : "";
    return [formatTable([heading, ...rows.slice(0, limit)]) + more];
  };
  const size = `${formatSize(accepted.bytes)}, ${formatNumber(accepted.unsigned)} unsigned`;
  return [
    `Mail on ${day}`,
    formatTable([
      ["Accepted", `${counted(accepted.messages, "message")}, ${size}`],
      ...kinds.map((kind) => [
        capitalised(kind),
        counted(outcomes[kind], kind === "deferred" ? "attempt" : "recipient"),
      ]),
    ]),
    ...table(
      ["Sender domain", "Messages", "Unsigned", ...headings],
      stats.senderDomains.map((it) => [
        it.name,
        formatNumber(it.messages),
        formatNumber(it.unsigned),
        ...cells(it),
      ]),
    ),
    ...table(
      ["Recipient domain", ...headings],
      stats.recipientDomains.map((it) => [it.name, ...cells(it)]),
    ),
    ...table(
      ["Destination", ...headings],
      stats.destinations.map((it) => [it.name, ...cells(it)]),
    ),
    ...table(
      ["Times", "Outcome", "Reply"],
      stats.replies.map((it) => [
        formatNumber(it.count),
        it.outcome,
        shortened(it.reply, LONGEST_REPLY),
      ]),
    ),
  ].join("\n\n");
}
