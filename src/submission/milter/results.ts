// Our Authentication-Results fields (RFC 8601), and the ones that only claim to be ours.
import type { MilterSettings } from "../../config/milter.js";
import { parseTagList } from "../../dkim/tag-list.js";
import type { Verdict } from "../../dkim/verify.js";
import { formatResults, type MethodResult } from "../../message/auth-results.js";
import { fieldValue, type Header, type HeaderField } from "../../message/header.js";
import { tokensOf } from "../../message/tokens.js";
import type { MilterMessage } from "../../milter/contract.js";
import { isSignature } from "../../signing/earlier-signatures.js";
import { RESULTS_FIELD } from "./read-header.js";

/** OpenDMARC reads at most 16 results and 4 KB of one field. */
const RESULTS_IN_A_FIELD = 8;

/** By default, the MTA's own name, which is also what OpenDMARC trusts by default. */
export function authservIdOf(message: MilterMessage, settings: MilterSettings): string {
  return settings.authservId ?? message.macro("j") ?? "localhost";
}

/** RFC 8601 §5: a field that arrives bearing our name is not ours, and must be removed. */
export function forgedResults(
  header: Header,
  message: MilterMessage,
  settings: MilterSettings,
): Set<HeaderField> {
  if (!settings.mode.includes("verify")) return new Set();
  const ours = authservIdOf(message, settings).toLowerCase();
  return new Set(header.filter((field) => field.name === RESULTS_FIELD && bearsName(field, ours)));
}

/**
 * Whether any reader could take the field for ours. Readers differ over comments, quotes, a final
 * dot, a version and a queue id after a slash, so every such spelling counts.
 */
function bearsName(field: HeaderField, ours: string): boolean {
  let text = "";
  for (const token of tokensOf(fieldValue(field))) {
    if (token.text === ";") break;
    text += token.kind === "comment" ? " " : token.text;
  }
  const spaced = text.toLowerCase().replace(/["\\]/g, "").trim();
  return [spaced, spaced.replace(/\s/g, "")].some(
    (name) => name.startsWith(ours) && /^\.?(?![\w.-])/.test(name.slice(ours.length)),
  );
}

/** The fields that report these verdicts, which are in the order of the header's signatures. */
export function resultFields(server: string, header: Header, verdicts: readonly Verdict[]): Header {
  const signatures = header.filter(isSignature);
  const results = verdicts.map((verdict, at) => resultOf(verdict, signatures[at]));
  if (results.length === 0) results.push({ method: "dkim", result: "none", properties: {} });
  const fields: HeaderField[] = [];
  while (results.length > 0) {
    const text = formatResults({ server, results: results.splice(0, RESULTS_IN_A_FIELD) });
    fields.push({ name: RESULTS_FIELD, raw: Buffer.from(text, "latin1") });
  }
  return fields;
}

function resultOf(verdict: Verdict, signature: HeaderField | undefined): MethodResult {
  const { result, code, domain, selector, algorithm = "" } = verdict;
  const value = signature && algorithm && parseTagList(fieldValue(signature)).tags.get("b");
  const properties = {
    // The code is given and not the sentence, which may quote what the sender wrote.
    reason: result === "pass" ? "" : code,
    "header.d": domain,
    "header.s": selector,
    "header.a": algorithm,
    // RFC 6008 §4: the start of b= tells two signatures of one domain apart.
    "header.b": (value ?? "").replace(/\s/g, "").slice(0, 8),
  };
  return { method: "dkim", result, properties };
}
