// Decides the outcome of a probe that arrived, from its signature and the receiver's results.
import { registeredDomain } from "../../dns/dmarc-review.js";
import { resolverLookup } from "../../dns/key-lookup.js";
import type { Resolver } from "../../dns/resolver.js";
import { receiverResults, type AuthResults } from "../../message/auth-results.js";
import { canonicalDomain, domainOf } from "../../message/domain.js";
import { checkDmarc, type DmarcResult } from "../auth/dmarc.js";
import { headerOf } from "../mailbox/examine.js";
import { signaturesOf } from "../why-broke/diagnose.js";
import { explainMessage, type Report, type SignatureReport } from "../why-broke/explain.js";
import type { FoundProbe } from "./inbox.js";

/** Fixed names for programs, listed in docs/checking.md. */
export type ProbeOutcome =
  | "pass"
  | "broken"
  | "unsigned"
  | "receiver-fail"
  | "junk"
  | "refused"
  | "bounced"
  | "suppressed"
  | "held"
  | "deferred"
  | "missing"
  | "unknown";

export interface Conclusion {
  readonly outcome: ProbeOutcome;
  /** What happened and what to do, in a sentence or two. It may quote a server. */
  readonly summary: string;
}

export interface ProbeResult extends Conclusion, Report {
  readonly place: string;
  /** Based on DKIM alone. SPF depends on the sending IP address, which only the receiver saw. */
  readonly dmarc: DmarcResult;
  /** Null where the receiver wrote no Authentication-Results. */
  readonly receiver: AuthResults | null;
}

interface ProbeFacts {
  readonly landed: FoundProbe;
  /** The probe as we submitted it. */
  readonly submitted: Buffer;
  /** The probe as the relay signed it. Absent if the queue could not be read. */
  readonly signed: Buffer | undefined;
  readonly from: string;
  readonly trustReceiver: boolean;
}

type Evidence = Omit<ProbeResult, keyof Conclusion>;

export async function judge(
  facts: ProbeFacts,
  resolver: Resolver,
  now: number,
): Promise<ProbeResult> {
  const { landed, signed, submitted } = facts;
  const header = headerOf(landed.bytes);
  const options = { lookup: resolverLookup(resolver), at: now, original: signed ?? submitted };
  const report = await explainMessage([landed.bytes], options);
  const dmarc = await checkDmarc(resolver, header, report);
  const receiver = receiverResults(header) ?? null;
  const evidence = { place: landed.place, ...report, dmarc, receiver };
  return { ...conclude(facts, evidence), ...evidence };
}

/** All that is wrong with a signature, the main cause first. */
export function causesOf(signature: SignatureReport): string[] {
  if (signature.result === "pass") return [];
  const further = "further" in signature ? signature.further : [];
  return [signature, ...further].map(({ cause }) => cause ?? signature.code);
}

const JUNK =
  "The signature holds, yet the receiver filed the probe as junk. Look at SPF and DMARC, and at the reputation of the domain and of the sending address.";
const OTHER_DNS =
  "It may see other DNS records than this machine does: `sealpost dns --check` asks the zone's own servers.";
const CHANGED_LATER =
  "The receiver says that DKIM passed there, so the change came later. If that is the mailbox's own provider, add --trust-receiver to accept its result.";

function conclude(facts: ProbeFacts, evidence: Evidence): Conclusion {
  const { signatures, receiver, dmarc } = evidence;
  const ours = oursAmong(signatures, facts);
  const said = receiverResultFor(receiver, ours);
  const fault = signatureFault(ours, evidence, facts);
  if (fault) {
    // The receiver's pass counts only if the message was changed, which may have happened after its
    // check. It does not excuse a bad key.
    const changed = ours.flatMap(causesOf).every((it) => /^(?:body|header|footer)-/.test(it));
    if (fault.outcome !== "broken" || said !== "pass" || !changed) return fault;
    if (!facts.trustReceiver) return { ...fault, summary: `${fault.summary} ${CHANGED_LATER}` };
  }
  if (said !== "pass" && said !== undefined) {
    const why = dmarc.result === "fail" ? `The cause: ${dmarc.reason}.` : OTHER_DNS;
    const summary = `The signature verifies here, but the receiver says ${said}. ${why}`;
    return { outcome: "receiver-fail", summary };
  }
  if (facts.landed.junk) return { outcome: "junk", summary: JUNK };
  const summary = fault
    ? "The receiver verified the signature. Its stored copy was changed after that."
    : "It arrived, and its signature holds.";
  return { outcome: "pass", summary };
}

/** Picks the relay's signatures. One that an upstream added is shown, but decides nothing. */
function oursAmong(
  all: readonly SignatureReport[],
  { signed, from }: ProbeFacts,
): SignatureReport[] {
  if (!signed) {
    const author = registeredDomain(domainOf(from) ?? "");
    return all.filter(({ domain }) => registeredDomain(domain) === author);
  }
  const made = signaturesOf(headerOf(signed));
  return all.filter((one) =>
    made.some((it) => it.domain === one.domain && it.selector === one.selector),
  );
}

function signatureFault(
  ours: readonly SignatureReport[],
  { removedSignatures }: Report,
  { signed, from }: ProbeFacts,
): Conclusion | undefined {
  if (removedSignatures.length > 0) {
    return {
      outcome: "broken",
      summary: "A server on the way removed the signature, or made it unreadable.",
    };
  }
  if (ours.length === 0) {
    const advice = `Check that ${domainOf(from)} is under domains, and is not pending.`;
    const what = signed ? "The relay did not sign it." : "It arrived with no signature of ours.";
    return { outcome: "unsigned", summary: `${what} ${advice}` };
  }
  const failed = ours.filter(({ result }) => result === "fail" || result === "permerror");
  if (failed.length > 0) {
    const causes = new Set(failed.flatMap(causesOf));
    return { outcome: "broken", summary: `The signature fails: ${[...causes].join(", ")}.` };
  }
  const unread = ours.find(({ result }) => result === "temperror");
  return unread && { outcome: "unknown", summary: `It arrived, but ${unread.reason}.` };
}

/** The receiver's result for our signature: `pass`, a failure such as `dkim=fail`, or undefined. */
function receiverResultFor(
  receiver: AuthResults | null,
  ours: readonly SignatureReport[],
): string | undefined {
  const results = receiver?.results ?? [];
  if (results.some(({ method, result }) => method === "dmarc" && result === "fail")) {
    return "dmarc=fail";
  }
  const dkim = results.filter(({ method, result, properties }) => {
    const signer = properties["header.d"] ?? properties["header.i"]?.split("@").at(-1) ?? "";
    const isOurs = ours.some(({ domain }) => domain === canonicalDomain(signer));
    return method === "dkim" && (isOurs || result === "none");
  });
  // One pass is enough: large receivers do not verify Ed25519.
  if (dkim.some(({ result }) => result === "pass")) return "pass";
  return dkim[0] && `dkim=${dkim[0].result}`;
}
