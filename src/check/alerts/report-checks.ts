// What DMARC reports can show: a new sender, a fall in the pass rate, or that they have stopped
// coming. Only trusted reports are counted, so a stranger cannot raise an alert by sending one.
import type { Condition } from "../../base/alerting.js";
import { DAY, MINUTE } from "../../base/clock.js";
import { counted, formatNumber, formatUtc } from "../../base/wording.js";
import type { Source } from "../../dmarc/sources.js";
import { lineage } from "../../message/domain.js";
import { DMARC_DAYS, type Counts, type DayTotals } from "../../store/dmarc/records.js";
import type { AlertContext, Check, Reports } from "./context.js";
import type { OpenAlert } from "./register.js";

interface History extends Reports {
  readonly domain: string;
  /** The days that have reports, the oldest first. Never empty. */
  readonly days: readonly DayTotals[];
  readonly open: readonly OpenAlert[];
  readonly now: number;
}

const PAGE = 1000;

/**
 * The domains in the settings that have reported mail, and their parents and subdomains that do:
 * receivers report under the name that has the DMARC record.
 */
async function reportedDomains({ dmarc, store }: Reports): Promise<Set<string>> {
  const listed = new Set(dmarc.domains());
  const parents = new Set([...listed].flatMap(lineage));
  const isRelated = (domain: string): boolean =>
    parents.has(domain) || lineage(domain).some((name) => listed.has(name));
  const found = new Set<string>();
  for (let from: string | undefined = ""; from !== undefined;) {
    const page: string[] = await store.domains(from, PAGE + 1);
    for (const domain of page.filter(isRelated)) found.add(domain);
    from = page[PAGE];
  }
  return found;
}

function forEachDomain(
  context: AlertContext,
  examine: (history: History) => Promise<Condition[]>,
): Check {
  const look: Check["look"] = async (open) => {
    const reports = await context.reports();
    if (!reports) return { conditions: [] };
    const conditions: Condition[] = [];
    for (const domain of await reportedDomains(reports)) {
      const days = await reports.store.days(domain, DMARC_DAYS);
      if (days.length === 0) continue;
      const history = { ...reports, domain, days, open, now: context.clock.now() };
      conditions.push(...(await examine(history)));
    }
    return { conditions };
  };
  return { every: 15 * MINUTE, look };
}

const SOURCE = {
  /** Everything is new in a domain's first reports. */
  learning: 7 * DAY,
  newForDays: 14,
  /** Stray forgeries and forwards arrive from new addresses every day. */
  leastMessages: 10,
};

export const newSourceCheck = (context: AlertContext): Check => forEachDomain(context, newSources);

async function newSources({ dmarc, domain, days, now }: History): Promise<Condition[]> {
  const since = Math.max(
    (days[0]?.day ?? 0) * DAY + SOURCE.learning,
    now - SOURCE.newForDays * DAY,
  );
  const isNew = ({ firstSeenAt }: Source): boolean => firstSeenAt >= since;
  const candidates = (await dmarc.sources(domain, 30)).filter(
    (source) =>
      isNew(source) &&
      source.mark === undefined &&
      source.messages >= SOURCE.leastMessages &&
      (source.kind === "service" || source.kind === "unknown") &&
      source.addresses.length > 0,
  );
  if (candidates.length === 0) return [];
  // A sender that writes once a quarter is not new each time.
  const older = (await dmarc.sources(domain, DMARC_DAYS)).filter((source) => !isNew(source));
  return candidates
    .filter(({ name }) => older.every((known) => known.name !== name))
    .map(({ name, messages, passing, addresses, firstSeenAt }) => ({
      subject: `${domain} ${name}`,
      domain,
      title: `A new source sends as ${domain}: ${name}`,
      detail:
        `Since ${formatUtc(firstSeenAt, "day")} it has sent ${counted(messages, "message")}, of which ${formatNumber(passing)} passed DMARC. It used ${addresses.slice(0, 5).join(", ")}.\n` +
        `Find out whether it is yours, and say so with \`sealpost dmarc mark\` or on the console's DMARC page.`,
      clearsWhen: `the source is marked, or ${SOURCE.newForDays} days after it first appeared`,
    }));
}

const RATE = {
  /** The gap between the two keeps a rate that hovers from raising one alert after another. */
  fall: 0.1,
  recovered: 0.05,
  leastRecent: 50,
  leastEarlier: 100,
  earlierDays: 28,
  daysToAccept: 30,
};

export const percent = (share: number): string => `${Math.floor(share * 1000) / 10}%`;

function totalOf(days: readonly Counts[]): Counts {
  const sum = (field: keyof Counts): number => days.reduce((all, day) => all + day[field], 0);
  return { messages: sum("messages"), passing: sum("passing") };
}

export const passRateCheck = (context: AlertContext): Check => forEachDomain(context, fallenRate);

async function fallenRate({ dmarc, domain, days, open, now }: History): Promise<Condition[]> {
  // Reports for the last day may still be coming, so at least two days are judged together.
  let start = Math.max(0, days.length - 2);
  while (start > 0 && totalOf(days.slice(start)).messages < RATE.leastRecent) start -= 1;
  const recent = totalOf(days.slice(start));
  const earlier = totalOf(days.slice(Math.max(0, start - RATE.earlierDays), start));
  const alerted = open.find(({ alert }) => alert.subject === domain);
  const isFresh = alerted && now - alerted.alert.raisedAt < RATE.daysToAccept * DAY;
  const isStale = now - (days.at(-1)?.day ?? 0) * DAY > RATE.daysToAccept * DAY;
  // The rate from before the fall is kept with the alert. Otherwise the bad days would become the norm.
  const kept = isFresh ? alerted.baseline : undefined;
  if (kept === undefined && (isStale || earlier.messages < RATE.leastEarlier)) return [];
  const baseline = kept ?? earlier.passing / earlier.messages;
  const rate = recent.passing / recent.messages;
  if (baseline - rate < (kept === undefined ? RATE.fall : RATE.recovered)) return [];

  const period = Math.floor(now / DAY) - (days[start]?.day ?? 0);
  const condition = {
    subject: domain,
    domain,
    title: `The DMARC pass rate of ${domain} has fallen from ${percent(baseline)} to ${percent(rate)}`,
    detail: [
      `${formatNumber(recent.messages - recent.passing)} of the last ${counted(recent.messages, "message")} failed.`,
      ...failingSources(await dmarc.sources(domain, period)),
      `\`sealpost dmarc status --domain ${domain}\` says what to do.`,
    ].join("\n"),
    clearsWhen: `the rate is back within ${RATE.recovered * 100} points, or after ${RATE.daysToAccept} days`,
    baseline,
  };
  return [condition];
}

/** A line for each of the three sources with the most failing mail. */
export function failingSources(sources: readonly Source[]): string[] {
  const failing = ({ messages, passing }: Counts): number => messages - passing;
  return sources
    .filter((source) => failing(source) > 0)
    .sort((a, b) => failing(b) - failing(a))
    .slice(0, 3)
    .map((source) => {
      const whose = source.ours ? "yours" : source.mark ? "not yours" : "not marked";
      return `${source.name} (${whose}): ${formatNumber(failing(source))} failed.`;
    });
}

/** Receivers report daily, and may be a day or two late. */
const SILENCE = { leastDays: 4, leastHistory: 3 };

export function silenceCheck(context: AlertContext): Check {
  return forEachDomain(context, async ({ store, domain, days, now }) => {
    const { address, parked = [] } = context.snapshot().settings.dmarc ?? {};
    if (parked.includes(domain) || days.length < SILENCE.leastHistory) return [];
    // A receiver reports only on days when it had mail, so a quiet domain is allowed its usual gaps.
    const last = days.slice(-10).map(({ day }) => day);
    const gaps = last.slice(1).map((day, index) => day - (last[index] ?? day));
    const allowed = Math.max(SILENCE.leastDays, 2 * Math.max(...gaps)) * DAY;
    const { latestAt = now } = await store.evidence(domain);
    if (now - latestAt <= allowed) return [];
    const condition = {
      subject: domain,
      domain,
      title: `DMARC reports for ${domain} have stopped coming`,
      detail: `The last one ended on ${formatUtc(latestAt, "day")}. Unless the domain has stopped sending, check that its DMARC record has rua=mailto:${address}, and that mail to that address reaches the mailbox or listener under \`feedback\`.`,
      clearsWhen: "a recent report arrives",
    };
    return [condition];
  });
}
