// Joins the feedback mailbox and listener to dmarc/, and decides whether a report's own mail passed
// DMARC. That needs check/, which dmarc/ may not import.
import { DAY, HOUR } from "../base/clock.js";
import { authorDomain, checkDmarc } from "../check/auth/dmarc.js";
import { examineMessage } from "../dkim/verify.js";
import { ingestReports, type Trust } from "../dmarc/ingest.js";
import { splitMail } from "../dmarc/reading/mail.js";
import { isBare } from "../dmarc/reading/read.js";
import { registeredDomain } from "../dns/dmarc-review.js";
import { resolverLookup } from "../dns/key-lookup.js";
import { checkSpf } from "../dns/spf-check.js";
import type { Origin, OtherReports } from "../feedback/reports/other-reports.js";
import { receiverResults } from "../message/auth-results.js";
import type { Body } from "../message/body.js";
import type { Header } from "../message/header.js";
import { Refusal } from "../message/smtp-reply.js";
import type { NewReport } from "../store/dmarc/records.js";
import { dmarcContext, isZoneResolver, type DmarcParts } from "./dmarc-context.js";

/** Each sender whose mail passes has a limit of its own, so no stranger can use up a real one's. */
const AN_HOUR = { fromOneSender: 20_000, fromStrangers: 500 };

type Judgement = Trust & { readonly dnsFailed?: boolean };

function passedAtMailbox(header: Header, domain: string): boolean {
  const result = receiverResults(header)?.results.find(({ method }) => method === "dmarc");
  return result?.result === "pass" && result.properties["header.from"]?.toLowerCase() === domain;
}

async function judge(parts: DmarcParts, message: Body, origin?: Origin): Promise<Judgement> {
  const { resolver, clock, snapshot } = parts;
  const { header } = await splitMail(message);
  const author = authorDomain(header) ?? "";
  const trusted = { trusted: true, sender: author && registeredDomain(author) } as const;
  // On the listener, any Authentication-Results field was written by the sender.
  const believesMailbox = !origin && snapshot().settings.dmarc?.trustMailbox;
  if (author && believesMailbox && passedAtMailbox(header, author)) return trusted;

  const lookup = resolverLookup(resolver);
  const [examined, spf] = await Promise.all([
    examineMessage(message.read(), { lookup, at: clock.now() }),
    origin && isZoneResolver(resolver) ? checkSpf(resolver, origin) : undefined,
  ]);
  // Under l=, anyone can add a report to a message that someone else signed.
  const signatures = examined
    .filter(({ evidence }) => (evidence?.signature.bodyLimit ?? Infinity) === Infinity)
    .map(({ verdict }) => verdict);
  const { result, reason } = await checkDmarc(resolver, header, { signatures, spf });
  if (result === "pass") return trusted;
  const why = `its mail did not pass DMARC: ${reason}`;
  return { trusted: false, why, dnsFailed: result === "temperror" };
}

export async function takeReportMail(
  parts: DmarcParts,
  message: Body,
  origin?: Origin,
): ReturnType<OtherReports["take"]> {
  // XML with no header is not mail, and has no sender to be judged.
  if (await isBare(message)) return "none";
  const judged: Judgement[] = [];
  const trust = async (): Promise<Trust> => (judged[0] = await judge(parts, message, origin));
  const admit = async ({ sender }: NewReport): Promise<void> => {
    const most = sender ? AN_HOUR.fromOneSender : AN_HOUR.fromStrangers;
    if (await parts.store.state.spend(`dmarc-reports/${sender}`, 1, most, HOUR)) return;
    throw new Refusal("report-rate", 451, "4.7.1", "Too many reports. Try again later");
  };
  const source = origin ? `smtp from ${origin.address}` : "imap";
  const arrival = { source, trust, admit: origin && admit };
  const taken = await ingestReports(await dmarcContext(parts), message, arrival);
  // It is stored as untrusted meanwhile. If it passes within a day, that copy is replaced.
  const isRecent = taken.some(({ firstAt }) => parts.clock.now() - firstAt < DAY);
  if (judged[0]?.dnsFailed && isRecent) {
    throw new Refusal("report-dns", 451, "4.4.3", "DNS failed for the sender. Try again later");
  }
  if (taken.length === 0) return "none";
  // A damaged attachment may be on any kind of message, such as an automatic reply.
  return taken.some(({ kind }) => kind === "failure" || kind === "unreadable") ? "shared" : "taken";
}
