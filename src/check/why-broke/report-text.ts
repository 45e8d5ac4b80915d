import { printable } from "../../base/log/printable.js";
import type { Report, SignatureReport } from "./explain.js";
import type { Finding } from "./finding.js";

const WIDTH = 96;

/** A report for a terminal or a plain-text mail, with no final line end. */
export function formatReport({ signatures, removedSignatures }: Report): string {
  const blocks = signatures.map(signatureLines);
  if (signatures.length === 0) blocks.push(["none  The message has no DKIM-Signature."]);
  for (const { domain, selector } of removedSignatures) {
    blocks.push([
      `removed  d=${domain} s=${selector}`,
      "  The original has it; a server on the way removed it.",
    ]);
  }
  const gap = blocks.some((lines) => lines.length > 1) ? "\n\n" : "\n";
  return blocks.map((lines) => lines.map(printable).join("\n")).join(gap);
}

function signatureLines(report: SignatureReport): string[] {
  const { result, domain, selector, algorithm, canonicalization, keyBits } = report;
  const whose = domain || selector ? `d=${domain} s=${selector}` : undefined;
  const how = [algorithm, keyBits && `${keyBits} bits`, canonicalization]
    .filter(Boolean)
    .join(", ");
  const lines = [[result, whose, how && `(${how})`].filter(Boolean).join("  ")];

  if ("remedy" in report) {
    const findings = [report, ...report.further];
    for (const [index, finding] of findings.entries()) {
      lines.push(...findingLines(finding));
      // If neighbouring findings share a remedy, print it once, after the last of them.
      const { remedy } = finding;
      if (remedy !== findings[index + 1]?.remedy) lines.push(...wrap(`Remedy: ${remedy}`, "    "));
    }
    if (report.relaxedSurvives) lines.push("  A relaxed signature would have survived.");
  } else if (result !== "pass") {
    lines.push(...wrap(`${report.reason}.`, "  "));
  }
  return [...lines, ...report.warnings.flatMap((warning) => wrap(`Warning: ${warning}.`, "  "))];
}

function findingLines({ cause, explanation, diff, proved }: Finding): string[] {
  const label = cause === null ? "" : `${cause}${proved ? "" : " (not proved)"}: `;
  return [...wrap(label + explanation, "  "), ...diff.map((line) => `      ${line}`)];
}

function wrap(text: string, indent: string): string[] {
  const lines: string[] = [];
  // A command in backquotes stays on one line, so that it can be copied.
  for (const [word] of text.matchAll(/(?:`[^`]{1,80}`|[^ ])+/g)) {
    const line = lines.at(-1);
    if (line === undefined || line.length + word.length >= WIDTH) lines.push(indent + word);
    else lines[lines.length - 1] = `${line} ${word}`;
  }
  return lines;
}
