// The one path for every report, however it arrived: parse it, match it to our mail, and commit it
// together with its consequences.
import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { decodeWords } from "../../message/encoded-words.js";
import { headerValue } from "../../message/header.js";
import type { ReceivedReport } from "../../store/feedback/records.js";
import type { Batch } from "../../store/store.js";
import { copyInHistory } from "../copy-in-history.js";
import type { StoreViews } from "../store-views.js";
import { consequencesOf, suppresses, type FeedbackRules } from "../suppression/consequences.js";
import type { Fact } from "../suppression/fact.js";
import type { Addressee } from "../tokens.js";
import { authorOf, parseReport, type Report } from "./parse.js";
import { failureInProse } from "./prose.js";
import { isSameAddress, tieReport, type Tie } from "./tie.js";

export interface LoopParts {
  readonly store: StoreViews;
  readonly snapshot: () => { readonly settings: FeedbackRules };
  readonly clock: Clock;
  readonly log: Log;
}

interface Ingested extends Omit<ReceivedReport, "receivedAt"> {
  /** Whether this report was stored before, in which case nothing changed. */
  readonly repeat: boolean;
  /** The address that it put on the suppression list. */
  readonly suppressed?: string;
}

/** What is to be stored beside the report, and a few words on it for the operator. */
interface Judgement {
  readonly note: string;
  readonly batch?: Batch;
}

const LONGEST_TEXT = 254;

/**
 * `source` says how the report arrived, for people to read. `admitUnproven` may refuse a report
 * that matches no recipient, because anyone can write any number of those. Otherwise this rejects
 * only if the store fails.
 */
export async function ingestReport(
  bytes: Buffer,
  source: string,
  parts: LoopParts,
  admitUnproven?: () => Promise<void>,
  sentTo?: readonly string[],
): Promise<Ingested> {
  const { store, log } = parts;
  const read = await parseReport(bytes);
  const tie = await tieReport(read, store, sentTo);
  const parsed = tie.by === "return-path" ? withProseRead(read) : read;
  const { kind, recipients, header } = parsed;
  const { note, batch } = await judge(parsed, tie, parts);
  const tied =
    tie.by === "none"
      ? undefined
      : { queueId: tie.queueId, stream: tie.stream, address: tie.address };
  if (!tied?.address) await admitUnproven?.();
  // However often one recipient says one thing about one message, it is counted once.
  const identity = tied?.address ? [kind, tied.queueId, tied.address, note].join("\n") : bytes;
  const report = {
    id: createHash("sha256").update(identity).digest("base64url").slice(0, 22),
    kind,
    source,
    from: clipped(authorOf(header) ?? ""),
    subject: clipped(decodeWords(headerValue(header, "subject") ?? "")),
    recipients: recipients.map(clipped),
    status: parsed.status ?? undefined,
    tied,
    note,
  };
  const repeat = !(await store.commit({ ...batch, report }));
  if (repeat) return { ...report, repeat };
  log.info({ kind, source, queueId: tied?.queueId, to: tied?.address, note }, "report taken");
  return { ...report, repeat, suppressed: batch?.suppressions?.[0]?.address };
}

function withProseRead(report: Report): Report {
  const failure = report.prose === undefined ? undefined : failureInProse(report.prose);
  if (!failure) return report;
  const { recipient, status = null } = failure;
  return {
    ...report,
    kind: "bounce",
    status,
    recipients: recipient ? [recipient] : [],
    deliveries: [failure],
  };
}

function clipped(text: string): string {
  return text.slice(0, LONGEST_TEXT);
}

async function judge(report: Report, tie: Tie, parts: LoopParts): Promise<Judgement> {
  if (tie.by === "none") return { note: `not tied: ${tie.why}` };
  const { queueId, stream, tenant, address } = tie;
  const byHistory = "tied by Message-ID alone, which suppresses nobody";
  if (address === undefined) return { note: byHistory };

  const to = { queueId, stream, tenant, address };
  const { state, ...remembered } = await copyInHistory(to, parts.store);
  const noted = (note: string): Judgement => {
    const detail = `${[report.kind, report.status].join(" ").trim()}: ${note}`;
    const event = { queueId, position: remembered.position, kind: "reported", detail };
    return { note, batch: { events: remembered.message ? [event] : [] } };
  };
  if (tie.by === "history") return noted(byHistory);
  // Our own bounce comes back to us if the envelope sender is a feedback address.
  if (report.kind === "bounce" && (state === "bounced" || state === "failed")) {
    return { note: "already known from delivery" };
  }
  const said = claimOf(report, to);
  if (typeof said === "string") return noted(said);

  const fact = { ...to, ...remembered, ...said, source: "report" };
  const batch = consequencesOf(fact, parts.snapshot().settings, parts.clock.now());
  if (batch.suppressions?.length) return { note: "suppressed", batch };
  const why = suppresses(parts.snapshot().settings, to)
    ? "it does not say that the address is gone"
    : "its stream no longer suppresses";
  return { note: `counted, but ${why}`, batch };
}

/** What a report says of the address in its token, or why it says nothing that we act on. */
function claimOf(
  { kind, deliveries, prose }: Report,
  { address }: Addressee,
): Pick<Fact, "kind" | "status" | "detail" | "peer" | "unattributed"> | string {
  if (kind === "complaint") return { kind: "complained" };
  if (kind === "opt-out") return { kind: "unsubscribed" };
  if (kind !== "bounce") return "this kind of report suppresses nobody";
  const own =
    deliveries.find(({ recipient }) => recipient && isSameAddress(recipient, address)) ??
    (deliveries.length === 1 ? deliveries.find(({ recipient }) => !recipient) : undefined);
  // The address accepted the message and forwarded it. So it exists, and may forward to others who
  // do get it.
  if (!own) return "it is about an address that the mail was forwarded to, and suppresses nobody";
  // Prose that names nobody may be about an address further on, so it suppresses nobody.
  const unattributed = prose !== undefined && !own.recipient;
  return {
    kind: "bounced",
    status: own.status,
    detail: own.diagnostic,
    peer: own.peer,
    unattributed,
  };
}
