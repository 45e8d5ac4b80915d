import { z } from "zod";
import { Problem } from "../../base/problem.js";
import type { Dmarc } from "../../dmarc/dmarc.js";
import { memoryBody } from "../../message/body.js";
import { DMARC_DAYS, MARKS, SOURCE_KINDS, STANDINGS } from "../../store/dmarc/records.js";
import type { DmarcIfSet } from "../console-parts.js";
import { checkQuery } from "./check-input.js";
import { Failure } from "./failure.js";
import { named } from "./named-schemas.js";
import { adminRoute, callerName, type Call, type Route } from "./route.js";
import { text } from "./shared-schemas.js";

const LARGEST_UPLOAD = 32 * 2 ** 20;

const time = z.iso.datetime();
const texts = z.array(text);
const counts = { messages: z.int(), passing: z.int().describe("Those that passed DMARC") };
const tally = z.object({ reports: z.int(), ...counts });

const source = z.object({
  name: text,
  kind: z.enum(SOURCE_KINDS),
  addresses: texts.describe("Up to 20 of them"),
  ...counts,
  domains: texts.describe("The domains in From"),
  mark: z.enum(MARKS).optional(),
  ours: z.boolean().describe("Marked so or, with no mark, authorised by the domain's DNS"),
  state: z.enum(["passing", "spf-only", "failing"]).describe("Of its latest mail"),
  mailingList: z.boolean(),
  firstSeenAt: time,
  lastSeenAt: time,
  cause: text.optional(),
  remedy: text.optional(),
});

const nextStep = z.object({
  step: z.enum(["reports", "mend", "quarantine", "reject", "done"]),
  ready: z.boolean(),
  record: text.nullable().describe("The TXT record to publish at recordName"),
  recordName: text,
  why: text.describe("summary and holds, as one text"),
  summary: text,
  holds: texts.describe("What holds the step back"),
  warnings: texts,
  affected: z.object({
    messages: z.int().describe("Failing messages of the last 30 days"),
    sources: z.array(z.object({ name: text, messages: z.int(), ours: z.boolean() })),
  }),
});

const status = named(
  "DmarcStatus",
  z.object({
    domain: text,
    policyDomain: text.describe("The domain itself, or the parent whose record applies"),
    policy: z.enum(["none", "quarantine", "reject"]).nullable(),
    record: text.nullable(),
    days: z.int(),
    ...counts,
    daily: z.array(z.object({ at: time, ...counts })),
    sources: z.array(source),
    next: nextStep,
    latestReportAt: time.optional(),
    reports: z.object({ aggregate: tally, untrusted: tally, failure: tally, tls: tally }),
  }),
);

const report = z.object({
  id: text,
  domain: text,
  reporter: text,
  reportId: text,
  policy: text,
  source: text,
  sender: text.describe("The domain whose mail passed DMARC, if any"),
  standing: z.enum(STANDINGS).describe("Only a trusted report counts"),
  kind: z.enum(["aggregate", "failure", "tls", "unreadable"]),
  beginsAt: time,
  endsAt: time,
  ...counts,
  note: text,
});

const listing = named(
  "DmarcReports",
  z.object({
    reports: z.array(report.extend({ receivedAt: time })),
    dropped: z.int().describe("In the last 30 days"),
    refused: z.int().describe("In the last 30 days"),
  }),
);
const taken = named(
  "DmarcUpload",
  z.object({ reports: z.array(report.extend({ repeat: z.boolean(), firstAt: time })) }),
);
const marking = named(
  "DmarcMarks",
  z.strictObject({
    sources: z.array(text.max(300)).min(1).max(1000).describe("Names, or addresses"),
    mark: z.enum(MARKS).nullable().describe("Null removes the marks"),
  }),
);

const upTo = (most: number, usual: number): z.ZodType<number> =>
  z.coerce.number().int().min(1).max(most).default(usual);
const period = z.strictObject({ days: upTo(DMARC_DAYS, 30) });
const filter = z.strictObject({
  domain: text.optional(),
  standing: z.enum(STANDINGS).optional(),
  limit: upTo(1000, 50),
});

const fails = { 404: "The settings have no `dmarc`, or the domain is not ours" };

export function dmarcRoutes(dmarcIfSet: DmarcIfSet): Route[] {
  const open = (): Promise<Dmarc> => {
    const dmarc = dmarcIfSet();
    if (dmarc) return dmarc;
    throw new Failure(404, "not-found", "Reports are not read here. Set dmarc.address.");
  };
  const domainIn = async (dmarc: Dmarc, name: string): Promise<string> =>
    dmarc.domainNamed(name).catch((error: unknown) => {
      throw error instanceof Problem ? new Failure(404, "not-found", error.message) : error;
    });
  const about = async ({ path }: Call): Promise<[Dmarc, string]> => {
    const dmarc = await open();
    return [dmarc, await domainIn(dmarc, path.domain ?? "")];
  };
  return [
    adminRoute("listDmarcReports", "GET", "/api/dmarc/reports", {
      summary: "List the latest DMARC, failure and TLS reports",
      query: filter,
      gives: listing,
      fails,
      async handle({ query }) {
        const { domain: name, standing, limit } = checkQuery(filter, query);
        const dmarc = await open();
        const domain = name && (await domainIn(dmarc, name));
        const reports = await dmarc.reports({ domain, standing }, limit);
        return { reports, ...(await dmarc.uncounted()) };
      },
    }),
    adminRoute("addDmarcReports", "POST", "/api/dmarc/reports", {
      summary: "Store a report: XML or JSON, gzip or zip, or a message that holds one",
      takes: { "*/*": null },
      gives: taken,
      fails: { ...fails, 422: "It holds no report, or one that cannot be read" },
      async handle(call) {
        const dmarc = await open();
        const bytes = await call.body.gather(call.body.chunks(LARGEST_UPLOAD));
        const reports = await dmarc.ingest(memoryBody(bytes), `upload by ${callerName(call)}`);
        if (reports.some(({ standing }) => standing !== "refused")) return { reports };
        const cause = reports[0]?.note ?? "it holds no DMARC, failure or TLS report";
        throw new Failure(422, "unreadable", `The upload is refused, because ${cause}.`);
      },
    }),
    adminRoute("getDmarcStatus", "GET", "/api/dmarc/domains/{domain}", {
      summary: "Show who sends as a domain, and the next step towards p=reject",
      query: period,
      gives: status,
      fails,
      async handle(call) {
        const [dmarc, domain] = await about(call);
        return dmarc.status(domain, checkQuery(period, call.query).days);
      },
    }),
    adminRoute("markDmarcSources", "POST", "/api/dmarc/domains/{domain}/marks", {
      summary: "Mark sources as yours or not yours",
      takes: { "application/json": marking },
      gives: marking,
      fails,
      async handle(call) {
        const [dmarc, domain] = await about(call);
        const { sources, mark } = await call.body.json(marking);
        return { sources: await dmarc.mark(domain, sources, mark), mark };
      },
    }),
  ];
}
