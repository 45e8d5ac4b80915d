// The one path for every report, however it arrived: read it, decide its standing, and store it.
import { createHash } from "node:crypto";
import { DAY } from "../base/clock.js";
import type { Body } from "../message/body.js";
import type { DayRow, NewReport } from "../store/dmarc/records.js";
import { isOurs, type DmarcContext } from "./context.js";
import { Identifier } from "./identify.js";
import { placeReport } from "./placement.js";
import { readReports, type Reading } from "./reading/read.js";
import type { Report } from "./reading/report.js";
import { RollUp } from "./roll-up.js";

/** Whether the reports in one file or message count. */
export type Trust =
  /** `sender` is the domain whose mail passed DMARC, or empty for the operator. */
  | { readonly trusted: true; readonly sender: string }
  | { readonly trusted: false; readonly why: string };

export const FROM_OPERATOR: Trust = { trusted: true, sender: "" };

export interface Arrival {
  /** How it arrived, for people to read. */
  readonly source: string;
  /** Asked once, and only if there is a report. */
  readonly trust: () => Promise<Trust> | Trust;
  /** Called before each report is stored. It may throw, to limit what strangers can store. */
  readonly admit?: (report: NewReport) => Promise<void>;
}

export interface Ingested extends NewReport {
  /** Whether it was stored before, in which case nothing changed. */
  readonly repeat: boolean;
  /** When it was first stored. */
  readonly firstAt: number;
}

const digest = (...parts: unknown[]): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64url").slice(0, 22);

/** Resolves once every report in the input is stored. Rejects if the store fails. */
export async function ingestReports(
  context: DmarcContext,
  input: Body,
  arrival: Arrival,
): Promise<Ingested[]> {
  const taken: Ingested[] = [];
  let trust: Trust | undefined;
  for await (const reading of readReports(input, () => new RollUp())) {
    trust ??= await arrival.trust();
    const judged = await judge(context, reading, trust);
    const id = judged.id || digest(await checksum(input), judged.note);
    const report = { ...judged, id, source: arrival.source };
    await arrival.admit?.(report);
    const stored = await context.store.add(report, await rowsOf(context, reading, report));
    const { kind, standing, domain, reporter, source, note } = report;
    if (!stored.repeat) {
      context.log.info({ kind, standing, domain, reporter, source, note }, "dmarc report taken");
    }
    taken.push({ ...report, ...stored });
  }
  return taken;
}

async function checksum(input: Body): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of input.read()) hash.update(chunk);
  return hash.digest("hex");
}

async function judge(
  { snapshot, clock, resolver }: DmarcContext,
  reading: Reading<RollUp>,
  trust: Trust,
): Promise<Omit<NewReport, "source">> {
  const now = clock.now();
  const sender = trust.trusted ? trust.sender : "";
  const blank = { id: "", sender, domain: "", reporter: sender, reportId: "", policy: "" };
  const empty = { ...blank, beginsAt: now, endsAt: now, messages: 0, passing: 0 };
  if ("refused" in reading) {
    return { ...empty, kind: "unreadable", standing: "refused", note: reading.refused };
  }
  const { report } = reading;
  const { kind, domain, reporter, reportId, endsAt: end } = report;
  const beginsAt = report.beginsAt ?? end ?? now;
  const endsAt = Math.max(end ?? beginsAt, beginsAt);
  const figures = { note: "", ...figuresOf(report) };
  // Some reporters reuse an id from day to day, and some give none.
  const identity = reportId || [figures.messages, figures.passing];
  const id = digest(kind, domain, reporter.toLowerCase(), identity, report.beginsAt);
  const read = { ...empty, id, kind, domain, reporter, reportId, beginsAt, endsAt, ...figures };
  if (!(await isOurs(snapshot(), domain))) {
    const note = domain ? `${domain} is not one of this relay's domains` : "it names no domain";
    return { ...read, standing: "dropped", note };
  }
  if (beginsAt > now + DAY) return { ...read, standing: "refused", note: "its dates are to come" };
  if (!trust.trusted) return { ...read, standing: "untrusted", note: trust.why };
  const place = report.kind === "aggregate" && (await placeReport(resolver, report, now - endsAt));
  return {
    ...read,
    ...place,
    standing: "trusted",
    endsAt: Math.min(endsAt, Math.max(now, beginsAt)),
  };
}

type Figures = Pick<NewReport, "messages" | "passing"> & { note?: string };

function figuresOf(report: Report): Figures {
  if (report.kind === "failure") {
    return {
      messages: 1,
      passing: 0,
      note: `sent from ${report.sourceIp || "an unknown address"}`,
    };
  }
  if (report.kind === "tls") {
    const { successes, failures, causes } = report;
    const note = Object.entries(causes).map(([cause, count]) => `${cause} (${count})`);
    return { messages: successes + failures, passing: successes, note: note.join(", ") };
  }
  return { messages: report.messages, passing: report.passing };
}

async function rowsOf(
  context: DmarcContext,
  reading: Reading<RollUp>,
  { standing, kind, domain }: NewReport,
): Promise<DayRow[]> {
  if ("refused" in reading || standing !== "trusted" || kind !== "aggregate") return [];
  const identifier = await Identifier.for(context.snapshot(), domain);
  return reading.records.finish(context, identifier, await context.store.marks(domain));
}

/** What became of a report, in a few words for the operator. */
export function describeIngested(report: Ingested): string {
  const { kind, standing, domain, reporter, messages, passing, note, repeat } = report;
  if (standing === "refused") return `refused, because ${note}`;
  if (standing === "dropped") return `dropped, because ${note}`;
  const what = `${kind === "tls" ? "TLS" : kind} report on ${domain} from ${reporter || "no name"}`;
  if (repeat) return `${what}: taken before`;
  return kind === "failure" ? `${what}: stored` : `${what}: stored, ${passing} of ${messages} pass`;
}
