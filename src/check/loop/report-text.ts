import { printable } from "../../base/log/printable.js";
import { counted } from "../../base/wording.js";
import type { MethodResult } from "../../message/auth-results.js";
import { dmarcLine, labelled } from "../mailbox/report-text.js";
import { formatReport } from "../why-broke/report-text.js";
import { causesOf } from "./judge.js";
import type { CheckReport, ProbeReport } from "./run.js";

/**
 * Formats the report, with no final line end. The first line is a summary, for monitoring tools.
 */
export function formatCheck(report: CheckReport): string {
  return [headline(report), ...report.probes.map(probeBlock), ...warningBlock(report)].join("\n\n");
}

function warningBlock({ warnings }: CheckReport): string[] {
  if (warnings.length === 0) return [];
  const lines = warnings.map(({ level, message }) => labelled(level, printable(message)));
  return [["SPF and DMARC need attention (see `sealpost dns --check`):", ...lines].join("\n")];
}

function headline({ result, from, to, probes, warnings }: CheckReport): string {
  const faults = probes.filter(({ outcome }) => outcome !== "pass");
  const words = new Set(faults.flatMap(faultsOf));
  const share =
    probes.length > 1 ? ` (${faults.length || probes.length} of ${probes.length} probes)` : "";
  const what = result === "pass" ? "signed and intact" : [...words].join(", ");
  // Any other line ends with its causes, which monitoring tools read.
  const hasCaveat = result === "pass" && warnings.length > 0;
  const caveat = hasCaveat
    ? `, with ${counted(warnings.length, "warning")} about SPF or DMARC`
    : "";
  return printable(`${result.toUpperCase()}: mail from ${from} to ${to}: ${what}${share}${caveat}`);
}

function faultsOf({ outcome, signatures = [] }: ProbeReport): string[] {
  const causes = signatures.flatMap(causesOf);
  return outcome === "broken" && causes.length > 0 ? causes : [outcome];
}

function probeBlock(report: ProbeReport): string {
  const { probe, outcome, summary, place, seconds, queueId } = report;
  const where = place === undefined ? "" : `, in ${place} after ${seconds}s`;
  const sentences = summary.split(/(?<=[.?]) (?=[A-Z`])/).map((it) => `  ${printable(it)}`);
  return [
    printable(`The ${probe} probe: ${outcome}${where}`),
    ...sentences,
    ...sideBySide(report),
    ...(queueId && outcome !== "pass" ? [labelled("History", `sealpost trace ${queueId}`)] : []),
    ...explanation(report),
  ].join("\n");
}

function sideBySide({ signatures, dmarc, receiver }: ProbeReport): string[] {
  if (!signatures || !dmarc) return [];
  const results = receiver?.results ?? [];
  const theirs = (method: string): string => {
    const lines = results.filter((each) => each.method === method).map(resultLine);
    return side("receiver", lines.join("\n") || "does not say");
  };
  const dkim = signatures.map((it) => printable(`${it.result}  d=${it.domain} s=${it.selector}`));
  // DMARC may still pass through SPF, which only the receiver can check, so do not say "fail".
  const ourDmarc = dmarcLine(dmarc).replace(/^fail {2}/, "rests on SPF alone: ");
  const more = results.filter(({ method }) => !["dkim", "spf", "dmarc"].includes(method));
  const others = more.map(({ method, result }) => `${method}=${result}`).join(" ");
  const who = receiver ? receiver.server || "gives no name" : "wrote no Authentication-Results";
  return [
    labelled("DKIM", `${side("here", dkim.join("\n") || "none")}\n${theirs("dkim")}`),
    labelled("SPF", theirs("spf")),
    labelled("DMARC", `${side("here", ourDmarc)}\n${theirs("dmarc")}`),
    labelled("Receiver", printable(others ? `${who}; it also says ${others}` : who)),
  ];
}

/** The cause, diff and remedy of each signature that has more to say than `pass`. */
function explanation({ signatures = [], removedSignatures = [] }: ProbeReport): string[] {
  const notable = signatures.filter((it) => it.result !== "pass" || it.warnings.length > 0);
  if (notable.length === 0) {
    return removedSignatures.map((it) => labelled("Removed", `d=${it.domain} s=${it.selector}`));
  }
  return ["", formatReport({ signatures: notable, removedSignatures }).replace(/^(?=.)/gm, "  ")];
}

const SIDE_WIDTH = 10;

function side(who: string, text: string): string {
  return who.padEnd(SIDE_WIDTH) + text.replaceAll("\n", `\n${" ".repeat(SIDE_WIDTH)}`);
}

function resultLine({ result, properties }: MethodResult): string {
  const pairs = Object.entries(properties).map(([name, value]) => `${name}=${value}`);
  return printable(`${result}  ${pairs.join(" ")}`.trimEnd().slice(0, 200));
}
