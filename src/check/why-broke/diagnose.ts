// Works out what was done to a message whose signature's hashes do not match.
import { parseSignature, type Signature } from "../../dkim/signature.js";
import type { Evidence } from "../../dkim/verify.js";
import type { Header } from "../../message/header.js";
import { bodyFinding } from "./body-findings.js";
import type { Budget } from "./budget.js";
import { compareBodies, type Message } from "./compare-bodies.js";
import { COMPARE, SEND_SMALLER, type Finding } from "./finding.js";
import { headerFinding } from "./header-findings.js";
import { keyMismatch, madeByKey } from "./key-findings.js";
import { hashesTo, undoBody } from "./undo-body.js";
import { differences, guesses, proveChanges } from "./undo-header.js";

export interface DiagnosisContext {
  readonly evidence: Evidence;
  /** The evidence on each of the message's signatures. */
  readonly all: readonly Evidence[];
  readonly received: Message;
  /** The original message, if there is one. It may be from before or after signing. */
  readonly sent: Message | undefined;
  readonly budget: Budget;
}

/** The most spaces, line ends and `<` in a searched body: 64 MiB of base64, or 10 MiB of prose. */
const BREAK_LIMIT = 2_000_000;

const NOT_AS_SIGNED =
  "The original is not what was signed either. Use a copy saved closer to the server that signed it.";

/**
 * Lists the findings: a wrong key first, since nothing else matters then, then body, then header.
 */
export async function diagnose(facts: DiagnosisContext): Promise<Finding[]> {
  const { bodyIntact, headerIntact } = facts.evidence;
  const header = headerIntact ? addedAuthor(facts) : diagnoseHeader(facts);
  const body = bodyIntact ? [] : [await diagnoseBody(facts)];
  return header[0]?.cause === "key-mismatch" ? [...header, ...body] : [...body, ...header];
}

/**
 * The finding when the change cannot be identified. It says only whether body or header changed.
 */
export function unexplained(evidence: Evidence, half: "body" | "header", remedy: string): Finding {
  const unknown = { remedy, proved: false, relaxedSurvives: null };
  const { canonicalization, names, keyType } = evidence.signature;
  const known =
    canonicalization[half] === "relaxed" ? { ...unknown, relaxedSurvives: false } : unknown;
  if (half === "body") return { ...bodyFinding("content", []), ...known };

  const fields = [...new Set(names)].slice(0, 20).join(", ");
  const doubt = keyType === "rsa" ? "" : " Or the published key is not the one that signed.";
  const explanation = `A signed field was changed, added or removed: one of ${fields}.${doubt}`;
  return { cause: "header-changed", explanation, diff: [], ...known };
}

async function diagnoseBody({
  evidence,
  received,
  sent,
  budget,
}: DiagnosisContext): Promise<Finding> {
  const { signature } = evidence;
  if (tooCostlyToCompare(received.body) || (sent && tooCostlyToCompare(sent.body))) {
    return unexplained(evidence, "body", SEND_SMALLER);
  }
  if (sent && hashesTo(signature, sent.body)) {
    const finding = await compareBodies(sent, received);
    if (finding.cause !== "body-changed") return finding;
    return (await undoBody(signature, received, budget)) ?? finding;
  }
  const undone = await undoBody(signature, received, budget);
  if (undone) return undone;
  if (!sent) return unexplained(evidence, "body", COMPARE);
  if (sent.body.equals(received.body)) return unexplained(evidence, "body", NOT_AS_SIGNED);
  // The signer repaired the body before signing, so some of the differences are its own.
  return { ...(await compareBodies(sent, received)), proved: false };
}

/** Whether a body is too costly to compare. Each word, line and tag takes memory of its own. */
function tooCostlyToCompare(body: Buffer): boolean {
  let breaks = 0;
  for (let at = 0; at < body.length && breaks <= BREAK_LIMIT; at++) {
    const byte = body[at] ?? 0;
    if (byte <= 0x20 || byte === 0x3c) breaks++;
  }
  return breaks > BREAK_LIMIT;
}

function diagnoseHeader(facts: DiagnosisContext): Finding[] {
  const { evidence, received, sent, budget } = facts;
  const { signature } = evidence;
  const own = sent && counterpart(signature, sent.header);
  const changes = sent ? differences(signature, sent.header, received.header, own) : [];
  const confirmed = proveChanges(evidence, received.header, changes, budget);
  if (confirmed) return confirmed.map(headerFinding);

  const rightKey = madeByKey(evidence);
  if (rightKey === false) return [keyMismatch(evidence, true)];
  const guessed = proveChanges(
    evidence,
    received.header,
    guesses(signature, received.header),
    budget,
  );
  if (guessed) return guessed.map(headerFinding);

  // If the original is unsigned, ignore added fields: the relay adds Date, Message-ID and MIME
  // fields itself before it signs.
  const likely = own ? changes : changes.filter(({ before }) => before.length > 0);
  const untouched = (sent && likely.length === 0) || intactByAnotherSignature(facts);
  if (rightKey === undefined && (untouched || own)) return [keyMismatch(evidence, false)];
  if (likely.length === 0) return [unexplained(evidence, "header", sent ? NOT_AS_SIGNED : COMPARE)];
  return likely.map((change) => ({ ...headerFinding(change), proved: false }));
}

/** Whether another signature shows that the same fields are intact. */
function intactByAnotherSignature({ evidence: { signature }, all }: DiagnosisContext): boolean {
  return all.some(
    ({ headerIntact, signature: other }) =>
      headerIntact &&
      other.domain === signature.domain &&
      other.canonicalization.header === signature.canonicalization.header &&
      other.names.join() === signature.names.join(),
  );
}

/** Detects a From field added above the signed one, which leaves both hashes intact. */
function addedAuthor({ evidence, received }: DiagnosisContext): Finding[] {
  const after = received.header.filter((field) => field.name === "from");
  const before = after.slice(-evidence.signature.names.filter((name) => name === "from").length);
  return before.length < after.length ? [headerFinding({ name: "from", before, after })] : [];
}

/** The well-formed signatures of a header. */
export function signaturesOf(header: Header): Signature[] {
  const fields = header.filter((field) => field.name === "dkim-signature").slice(0, 20);
  return fields.map(parseSignature).filter((signature) => "field" in signature);
}

/** Finds the same signature in the original message. */
function counterpart(signature: Signature, sent: Header): Signature | undefined {
  return signaturesOf(sent).find(({ value }) => value.equals(signature.value));
}
