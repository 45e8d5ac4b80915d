import { printable } from "../../base/log/printable.js";
import type { Settings } from "../../config/schema.js";
import { formatEndpoint } from "../../config/values.js";
import type { Explanation } from "../../relay/explain.js";
import { formatTable } from "../output.js";

type Copy = Explanation["copies"][number];

const WHY_UNSIGNED: Readonly<Record<string, string>> = {
  "unknown-domain": "its From is not at one of your domains",
  pending: "its domain is pending, until its DNS record is published",
  "sign-error": "its key cannot sign, and its domain has onSignError: pass",
};

export function formatExplanation(found: Explanation, as: string, settings: Settings): string {
  const { refusal, guard, unsigned, copies } = found;
  const rows: string[][] = [];
  if (refusal) rows.push(["Reply", refusal.reply]);
  if (refusal?.cause) rows.push(["Cause", refusal.cause]);
  if (copies.length > 0) {
    rows.push(["From", found.from ?? ""], ["Sender", found.sender || "<>"]);
    rows.push(["Stream", found.stream ?? "none"], ["Repairs", found.repairs.join(", ") || "none"]);
  }
  if (guard) {
    const findings = Object.entries(guard.findings).map(([type, count]) => `${count} ${type}`);
    const unreadable = guard.unreadable.map((why) => `unreadable (${why})`);
    rows.push(["Guard", [guard.outcome, ...findings, ...unreadable].join(", ")]);
  }
  if (unsigned) {
    const why = WHY_UNSIGNED[unsigned.reason] ?? unsigned.reason;
    rows.push(["Unsigned", unsigned.cause ? `${why}: ${unsigned.cause}` : why]);
  }
  let shown = "";
  for (const { signatures, recipients } of copies) {
    const lines = signatures.map(
      (it) => `d=${it.domain} s=${it.selector} a=${it.algorithm} c=${it.canonicalization}`,
    );
    // A stream may give each recipient a copy. The signatures are shown again only if they differ.
    if (lines.join() !== shown) rows.push(...lines.map((line) => ["Signed", line]));
    shown = lines.join();
    for (const recipient of recipients) rows.push(["To", describeRecipient(recipient, settings)]);
  }
  const heading = printable(`The ${as} would ${verdictOf(found)}.`);
  return rows.length > 0 ? `${heading}\n${formatTable(rows.map((row) => ["", ...row]))}` : heading;
}

function verdictOf({ outcome, reason, unsigned }: Explanation): string {
  if (outcome === "refused") return "refuse this message";
  if (outcome === "held") return `hold this message: ${reason}`;
  if (outcome === "accepted") {
    return unsigned ? "accept this message unsigned" : "accept and sign this message";
  }
  return `${outcome === "verified" ? "verify" : "pass"} this message, and not sign it: ${reason}`;
}

function describeRecipient(
  { address, destination, state, reason }: Copy["recipients"][number],
  { routes, upstream }: Settings,
): string {
  if (state === "suppressed") return `${address} is suppressed: ${reason}`;
  if (destination === undefined) return address;
  const [route = ""] = destination.split("/");
  const hops = (routes.get(route)?.upstream ?? upstream).map((it) =>
    it.kind === "direct" ? "its own mail servers" : formatEndpoint(it),
  );
  return `${address} by ${destination} (${hops.join(", or else ")})`;
}
