// Verifies mail that is not ours to sign, and applies the operator's action for the result. The body
// is hashed as it passes and is never kept, so no size limit applies.
import type { MilterAction, MilterSettings } from "../../config/milter.js";
import { examineMessage, type Examination } from "../../dkim/verify.js";
import { serializeHeader, type Header } from "../../message/header.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Change, MilterMessage } from "../../milter/contract.js";
import { deletions, prepended } from "./header-changes.js";
import { refused, type FilterContext, type Outcome } from "./outcome.js";
import { RESULTS_FIELD, type ReadHeader } from "./read-header.js";
import { authservIdOf, forgedResults, resultFields } from "./results.js";

/** Something that the operator may object to, with its status code after the class (RFC 7372). */
interface Objection {
  readonly action: MilterAction;
  readonly reason: string;
  readonly status: string;
  readonly text: string;
}

export async function verifyMessage(
  message: MilterMessage,
  header: ReadHeader,
  { settings, lookup, clock }: FilterContext,
): Promise<Outcome> {
  const { fields, excess } = header;
  if (excess) {
    const objection = { reason: "size", status: "3.4", text: excess.message };
    return unverified(header, { action: settings.onSecurity, ...objection });
  }
  const examined = await examineMessage(contentOf(fields, message), { lookup, at: clock.now() });
  const verdicts = examined.map(({ verdict }) => verdict);
  const forged = forgedResults(fields, message, settings);
  const claims = fields.filter(({ name }) => name === RESULTS_FIELD);
  const changes = [
    ...deletions(claims, (field) => forged.has(field)),
    ...prepended(resultFields(authservIdOf(message, settings), fields, verdicts)),
  ];
  return { verdicts, forged: forged.size, ...decide(changes, objectionTo(examined, settings)) };
}

/** For a fault of ours while verifying. */
export function afterFault(header: ReadHeader, settings: MilterSettings, cause: unknown): Outcome {
  const text = "The message could not be verified";
  const objection = { action: settings.onInternalError, reason: "internal", status: "3.0", text };
  const outcome = unverified(header, objection);
  if (outcome.refusal) outcome.refusal.cause = cause;
  return outcome;
}

/** If such a message is let in, it loses every Authentication-Results field, since none was read. */
function unverified({ resultFields: count }: ReadHeader, objection: Objection): Outcome {
  const changes = Array.from({ length: count }, (_, at): Change => ({
    kind: "deleteField",
    name: RESULTS_FIELD,
    position: count - at,
  }));
  return decide(changes, objection);
}

async function* contentOf(header: Header, message: MilterMessage): AsyncGenerator<Buffer> {
  yield serializeHeader(header);
  yield* message.readBody();
}

/** RFC 6376 §6.1: one valid signature is enough, and a key with t=y must do no harm (§3.6.1). */
function objectionTo(
  examined: readonly Examination[],
  settings: MilterSettings,
): Objection | undefined {
  if (examined.length === 0) {
    const text = "The message has no DKIM signature";
    return { action: settings.onNoSignature, reason: "no-signature", status: "7.20", text };
  }
  const codes = examined.flatMap(({ verdict, evidence }) =>
    evidence?.testing && verdict.result !== "pass" ? [] : verdict.code,
  );
  if (codes.length === 0 || codes.includes("valid")) return undefined;
  if (codes.includes("dns-failure")) {
    const text = "The key of a DKIM signature could not be looked up in DNS";
    return { action: settings.onDnsError, reason: "dns-error", status: "4.3", text };
  }
  if (codes.every((code) => code === "key-missing")) {
    const text = "The key of the DKIM signature is not in DNS";
    return { action: settings.onKeyNotFound, reason: "key-not-found", status: "7.20", text };
  }
  const text = "The message has no valid DKIM signature";
  return { action: settings.onBadSignature, reason: "bad-signature", status: "7.20", text };
}

function decide(changes: readonly Change[], objection: Objection | undefined): Outcome {
  if (!objection || objection.action === "accept") return { decision: { kind: "accept", changes } };
  const { action, reason, status, text } = objection;
  if (action === "quarantine") {
    const hold: Change = { kind: "quarantine", reason: text };
    return { decision: { kind: "accept", changes: [...changes, hold] } };
  }
  if (action === "tempfail") return refused(new Refusal(reason, 451, `4.${status}`, text));
  const refusal = new Refusal(reason, 550, `5.${status}`, text);
  return action === "discard" ? { decision: { kind: "discard" }, refusal } : refused(refusal);
}
