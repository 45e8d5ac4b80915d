// A trial runs behind the signer that is in use, and compares what we would have done with what that
// signer did.
import { MINUTE } from "../../base/clock.js";
import type { Snapshot } from "../../directory/directory.js";
import type { Signer } from "../../dkim/sign.js";
import { parseSignature, signsHeader, type Signature } from "../../dkim/signature.js";
import { parseTagList } from "../../dkim/tag-list.js";
import { fieldValue, type Header } from "../../message/header.js";
import { formatReply } from "../../message/smtp-reply.js";
import { isSignature } from "../../signing/earlier-signatures.js";
import type { Outcome } from "./outcome.js";

export interface Difference {
  readonly kind: "signature" | "repair" | "refusal";
  /** A sentence for the log, which says what Sealpost would have done. */
  readonly text: string;
}

/** A signature that is older than this was not made by the milter before us. */
const FRESH = 5 * MINUTE;

/** Finds the signatures that the milter before us made: fresh ones, above every Received field. */
export async function signaturesJustMade(
  header: Header,
  isInternal: boolean,
  { directory }: Snapshot,
  now: number,
): Promise<Signature[]> {
  const end = header.findIndex(({ name }) => name === "received");
  // Postfix shows its own Received field if a milter has put a signature above it.
  const candidates = header.slice(0, end < 0 ? undefined : end).filter(isSignature);
  const found: Signature[] = [];
  for (const field of candidates.slice(0, 20)) {
    const signature = parseSignature(field);
    const signedAt = Number(parseTagList(fieldValue(field)).tags.get("t") ?? now / 1000) * 1000;
    if ("fault" in signature || !(Math.abs(now - signedAt) < FRESH)) continue;
    // An outside sender's own signature is just as fresh, but is not for a domain of ours.
    if (isInternal || (await directory.domain(signature.domain))) found.push(signature);
  }
  return found;
}

export function differencesOf(
  outcome: Outcome,
  theirs: readonly Signature[],
  header: Header,
): Difference[] {
  const { decision, refusal, signers = [], repairs = [], guard } = outcome;
  if (decision.kind !== "accept") {
    const verb = decision.kind === "discard" ? "discard" : "refuse";
    const why = refusal ? `: ${formatReply(refusal.reply)}` : "";
    return [{ kind: "refusal", text: `would ${verb} it${why}` }];
  }
  const differences: Difference[] = [];
  const ours = signers.map(describeSigner).toSorted();
  const others = theirs.map(describeSignature).toSorted();
  if (ours.join() !== others.join()) {
    const would = ours.length > 0 ? `would sign with ${ours.join(" and ")}` : "would not sign";
    const was = others.length > 0 ? `was signed with ${others.join(" and ")}` : "was not signed";
    differences.push({ kind: "signature", text: `${would}; it ${was}` });
  } else {
    for (const signer of signers.filter((it) => !madeAny(it, theirs, header))) {
      const text = `would sign with a key that does not verify the signature for ${signer.selector}`;
      differences.push({ kind: "signature", text });
    }
  }
  for (const change of decision.changes) {
    if (change.kind !== "quarantine") continue;
    differences.push({ kind: "refusal", text: `would hold it: ${change.reason}` });
  }
  const edits = decision.changes.flatMap((change) => {
    if (change.kind === "prependField" || change.kind === "quarantine") return [];
    if ("field" in change) return change.field.name;
    if ("name" in change) return change.name.toLowerCase();
    return change.kind === "replaceBody" ? "the body" : "the envelope";
  });
  if (signers.length > 0 && edits.length > 0) {
    const causes = [...repairs, ...(guard?.outcome === "redacted" ? ["redaction"] : [])];
    const why = causes.length > 0 ? ` (${causes.join(", ")})` : "";
    const what = [...new Set(edits)].slice(0, 10).join(", ");
    differences.push({ kind: "repair", text: `would change ${what}${why}` });
  }
  return differences;
}

function madeAny({ key }: Signer, signatures: readonly Signature[], header: Header): boolean {
  return signatures.some(
    (it) => it.keyType === key.algorithm && signsHeader(it, header, key.publicKey),
  );
}

function describeSigner(signer: Signer): string {
  const { key, hash = "sha256" } = signer;
  const used = key.algorithm === "rsa" ? hash : "sha256";
  return describeSignature({ ...signer, keyType: key.algorithm, hash: used });
}

function describeSignature(
  it: Pick<Signature, "domain" | "selector" | "keyType" | "hash" | "canonicalization">,
): string {
  const { header, body } = it.canonicalization;
  return `d=${it.domain} s=${it.selector} a=${it.keyType}-${it.hash} c=${header}/${body}`;
}
