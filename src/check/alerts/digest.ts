// The weekly digest: the alerts, the queue, and each domain's records and reports. It comes even when
// all is well, so its absence shows that alerts are not getting through.
import { DAY, HOUR } from "../../base/clock.js";
import { counted, formatNumber, formatUtc } from "../../base/wording.js";
import type { WatchedRecord } from "../watch/record-watch.js";
import type { AlertContext, Reports } from "./context.js";
import { composeMail, type Letter } from "./mail.js";
import { onceFor } from "./notices.js";
import { listAlerts, type Alert } from "./register.js";
import { failingSources, percent } from "./report-checks.js";

const WEEK = 7 * DAY;
/** Monday at 07:00 UTC. The Unix epoch fell on a Thursday. */
const FIRST_DIGEST = 4 * DAY + 7 * HOUR;
/** Holds the number of the last week that needs no more digest. */
const LAST_WEEK = "alert-digest";
const MOST = { domains: 50, alerts: 20 };

export async function sendDigestIfDue(context: AlertContext): Promise<void> {
  const { snapshot, store, clock, send } = context;
  if (snapshot().settings.alerts?.digest !== "weekly") return;
  const week = Math.floor((clock.now() - FIRST_DIGEST) / WEEK);
  const last = await store.state.get(LAST_WEEK);
  if (last && Number(last.value) >= week) return;
  // The first digest comes on the Monday after it is switched on.
  if (last) await send(composeMail(context, await digest(context)), onceFor(`digest/${week}`));
  await store.state.put(LAST_WEEK, String(week));
}

async function digest(context: AlertContext): Promise<Letter> {
  const { snapshot, store, recordWatch, clock } = context;
  const { settings } = snapshot();
  const { open, cleared } = await listAlerts(store.state);
  const { queued, held, failed } = await store.depth();
  const reports = await context.reports();
  const isTroubled = (domain: string): boolean =>
    Object.values(recordWatch.latest().get(domain) ?? {}).some(({ state }) => state !== "ok") ||
    open.some((alert) => alert.domain === domain);
  const domains = (reports?.dmarc.domains() ?? [...settings.domains.keys()]).sort(
    (a, b) => Number(isTroubled(b)) - Number(isTroubled(a)),
  );

  const sections = [
    [`The week to ${formatUtc(clock.now(), "day")}, from ${settings.hostname}.`],
    alertLines("Open alerts", open),
    alertLines("Cleared this week", cleared),
    [
      `Recipients in the queue: ${formatNumber(queued)} waiting, ${formatNumber(held)} held, ${formatNumber(failed)} failed.`,
    ],
  ];
  for (const domain of domains.slice(0, MOST.domains)) {
    const watched = recordWatch.latest().get(domain);
    const lines = [
      recordLine("SPF", watched?.spf),
      recordLine("DMARC", watched?.dmarc),
      ...(reports ? await reportLines(reports, domain) : []),
    ];
    sections.push([domain, ...lines.map((line) => `  ${line}`)]);
  }
  const rest = domains.length - MOST.domains;
  if (rest > 0) sections.push([`And ${counted(rest, "more domain")}, which the console shows.`]);
  return {
    subject: `Weekly digest: ${open.length > 0 ? counted(open.length, "open alert") : "no open alerts"}`,
    text: sections.map((lines) => lines.join("\n")).join("\n\n"),
  };
}

function alertLines(heading: string, alerts: readonly Alert[]): string[] {
  if (alerts.length === 0) return [`${heading}: none.`];
  const lines = alerts
    .slice(0, MOST.alerts)
    .map(({ title, raisedAt }) => `  ${title} (raised ${formatUtc(raisedAt, "day")})`);
  const rest = alerts.length - MOST.alerts;
  return [`${heading}:`, ...lines, ...(rest > 0 ? [`  And ${formatNumber(rest)} more.`] : [])];
}

function recordLine(type: string, watched: WatchedRecord | undefined): string {
  if (!watched) return `${type}: not checked.`;
  const wrong = watched.findings.filter(({ level }) => level !== "note");
  return `${type}: ${wrong.map(({ message }) => message).join(" ") || watched.record}`;
}

async function reportLines({ dmarc }: Reports, domain: string): Promise<string[]> {
  const { messages, passing, sources, next } = await dmarc.status(domain, 7);
  const figures =
    messages > 0
      ? `Receivers reported ${counted(messages, "message")}, of which ${percent(passing / messages)} passed DMARC.`
      : "Receivers reported no mail.";
  return [figures, ...failingSources(sources), `Next step: ${next.why}`];
}
