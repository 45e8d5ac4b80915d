// Works out the overview's headline, and lists what needs attention, the most serious first.
import { formatDuration, MINUTE } from "../../base/clock.js";
import { counted } from "../../base/wording.js";
import type { Alert } from "../../check/alerts/register.js";
import type { DestinationStatus } from "../../delivery/scheduler/ready-queue.js";
import type { KeyStatus } from "../../keys/rotation/status.js";
import { formatReply } from "../../message/smtp-reply.js";
import type { DomainStatus } from "../domains.js";
import type { Flow, FlowCounts } from "../flow.js";
import { sentenceOf, type Overview, type RecordFinding } from "../operations.js";
import type { Tone } from "./elements.js";
import { addressOf } from "./page.js";

export interface Concern {
  readonly tone: "bad" | "warn";
  readonly title: string;
  /** What a server said, word for word. */
  readonly reply?: string;
  readonly advice: string;
  readonly link?: { readonly to: string; readonly label: string };
}

export interface Assessment {
  readonly tone: Tone;
  readonly headline: string;
  readonly concerns: readonly Concern[];
}

interface RelayState {
  readonly overview: Overview;
  readonly domains: readonly DomainStatus[];
  readonly rotation: readonly KeyStatus[];
  readonly alerts: readonly Alert[];
  readonly hour: Flow;
  readonly now: number;
}

/** A wait longer than this is reported. Greylisting delays ordinary mail for less. */
const LONG_WAIT = 30 * MINUTE;
/**
 * Delivery has stalled after this many deferrals and no delivery. Fewer may be one full mailbox.
 */
const STALL = { minutes: 10, deferrals: 5 };
/** Mailbox providers begin to distrust a sender at about this share of bounces. */
const MANY_BOUNCES = { share: 0.05, least: 10 };

const SHORT_DISK: Concern = {
  tone: "bad",
  title: "The disk is short of space",
  advice:
    "Senders are told to try later until the data folder has `limits.freeDisk` free. Make room, and the relay will accept mail again by itself.",
};

export function assess({ overview, domains, rotation, alerts, hour, now }: RelayState): Assessment {
  const records = overview.recordFindings.map((it) => recordConcern(it, domains));
  const aboutRecords = new Set(overview.recordFindings.map(sentenceOf));
  const signing = [...domains.flatMap(domainConcerns), ...storedConcerns(overview), ...records];
  const failures = overview.destinations.flatMap(destinationConcerns);
  const stall = overview.queue.queued > 0 && failures.length === 0 ? stallConcerns(hour) : [];
  const delivery = [...failures, ...stall];
  const concerns = [
    ...storeConcerns(overview),
    ...(overview.diskOk ? [] : [SHORT_DISK]),
    ...delivery,
    ...signing,
    ...rotationConcerns(rotation, domains),
    ...alerts.filter((it) => !isShownAlready(it, overview)).map(alertConcern),
    ...flowConcerns(hour.totals),
    ...queueConcerns(overview.queue, now),
    ...overview.warnings
      .filter((it) => !aboutRecords.has(it))
      .map((advice): Concern => ({
        tone: "warn",
        title: "A key needs attention",
        advice,
      })),
  ].toSorted((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));

  const verdict = (tone: Tone, headline: string): Assessment => ({ tone, headline, concerns });
  const flowing = hour.totals.delivered > 0 && stall.length === 0;
  if (!overview.diskOk || overview.storeFault) return verdict("bad", "No mail is being taken");
  if (delivery.some(isBad)) {
    return verdict("bad", flowing ? "Some mail is held up" : "Mail is held up");
  }
  if (domains.some(({ state }) => state === "broken")) {
    return verdict("bad", "Some mail cannot be signed");
  }
  if (signing.some(isBad)) return verdict("bad", "Receivers cannot verify some mail");
  if (concerns.length > 0) {
    const things = concerns.length === 1 ? "One thing needs" : `${concerns.length} things need`;
    const look = `${things} a look`;
    return verdict("warn", flowing ? `Mail is flowing. ${look}` : look);
  }
  if (flowing) return verdict("good", "Mail is flowing and signed");
  return verdict("idle", overview.queue.queued > 0 ? "Mail is waiting" : "Ready for mail");
}

const isBad = ({ tone }: Concern): boolean => tone === "bad";

function storeConcerns({ storeFault }: Overview): Concern[] {
  if (!storeFault) return [];
  const advice = `Senders are told to try later. The cause: ${storeFault}.`;
  return [{ tone: "bad", title: "The queue cannot store mail", advice }];
}

function domainConcerns({ domain, state, keys, unusable }: DomainStatus): Concern[] {
  const link = { to: `/domains/${encodeURIComponent(domain)}`, label: "Check the domain" };
  if (state === "pending") {
    const advice = "Publish its record. Signing starts once the record is seen.";
    return [{ tone: "warn", title: `Mail from ${domain} leaves unsigned for now`, advice, link }];
  }
  const broken = unusable.map(({ selector, cause }): Concern => {
    const title = `Key ${selector} of ${domain} cannot sign`;
    return {
      tone: "bad",
      title,
      advice: cause,
      link: { ...link, to: addressOf("/domains", { q: domain }) },
    };
  });
  const unpublished = keys.flatMap(({ selector, signs, dns }): Concern[] => {
    const advice = dns.findings.find(({ level }) => level === "fault")?.message;
    if (!signs || advice === undefined) return [];
    const record = `record ${selector} of ${domain}`;
    return dns.state === "fault"
      ? [{ tone: "bad", title: `The DKIM ${record} is missing or wrong`, advice, link }]
      : [{ tone: "warn", title: `DNS gave no answer for ${record}`, advice, link }];
  });
  return [...broken, ...unpublished];
}

function recordConcern(
  { domain, type, level, code, message }: RecordFinding,
  domains: readonly DomainStatus[],
): Concern {
  const isFault = level === "fault";
  const what = isFault
    ? "is broken"
    : code.endsWith("-unread")
      ? "could not be read"
      : "needs a look";
  const isParked = domains.every((it) => it.domain !== domain);
  const page = `${isParked ? "/dmarc" : "/domains"}/${encodeURIComponent(domain)}`;
  return {
    tone: isFault ? "bad" : "warn",
    title: `The ${type.toUpperCase()} record of ${domain} ${what}`,
    advice: message,
    link: { to: page, label: "Check the domain" },
  };
}

/** Whether this relay's own view has the alert's cause, which is then listed in fresher words. */
function isShownAlready({ kind, subject }: Alert, { destinations }: Overview): boolean {
  if (kind === "upstream" || kind === "destination") {
    return destinations.some((it) => it.destination === subject && it.state !== "ok");
  }
  return ["key", "spf", "dmarc", "rotation"].includes(kind) || subject === "failed";
}

function alertConcern({ kind, domain = "", title, detail }: Alert): Concern {
  const isFromReports = ["new-source", "pass-rate", "reports-stopped"].includes(kind);
  const link = { to: `/dmarc/${encodeURIComponent(domain)}`, label: "See the reports" };
  return { tone: "warn", title, advice: detail, ...(isFromReports && { link }) };
}

function rotationConcerns(
  rotation: readonly KeyStatus[],
  domains: readonly DomainStatus[],
): Concern[] {
  const states = new Map(domains.map(({ domain, state }) => [domain, state]));
  return rotation
    .filter(({ domain, needsOperator }) => needsOperator && states.get(domain) !== "pending")
    .map(({ domain, selector, next }) => ({
      tone: states.get(domain) === "broken" ? "bad" : "warn",
      title: `Key ${selector} of ${domain} is waiting for you`,
      advice: next,
      link: { to: addressOf("/domains", { q: domain }), label: "See the record" },
    }));
}

const DESTINATION_FAILURES = {
  down: {
    tone: "bad",
    title: "cannot be reached",
    advice:
      "Its mail is kept and tried again. Check that server, and the network on the way to it.",
  },
  "refuses-us": {
    tone: "bad",
    title: "refuses this relay",
    advice:
      "Its mail is kept. Fix the TLS setting, login or account that the reply names, then reload.",
  },
  throttled: {
    tone: "warn",
    title: "asks the relay to send more slowly",
    advice: "Sealpost has slowed down, and will speed up by itself. Nothing is lost.",
  },
} as const;

function storedConcerns({ storedFaults = [] }: Overview): Concern[] {
  const link = { to: "/stored-domains", label: "See the stored domains" };
  return storedFaults.map((advice) => ({
    tone: "bad",
    title: "Stored domains need attention",
    advice,
    link,
  }));
}

function destinationConcerns({ destination, state, lastTrouble }: DestinationStatus): Concern[] {
  if (state === "ok") return [];
  const { tone, title, advice } = DESTINATION_FAILURES[state];
  const reply = lastTrouble && formatReply(lastTrouble.reply);
  const link = { to: addressOf("/queue", { destination }), label: "See its mail" };
  return [{ tone, title: `Destination ${destination} ${title}`, reply, advice, link }];
}

/** Detects a server that defers every message, which does not mark its destination as failing. */
function stallConcerns({ points }: Flow): Concern[] {
  const recent = points.slice(-STALL.minutes);
  const deferred = recent.reduce((sum, point) => sum + point.deferred, 0);
  if (deferred < STALL.deferrals || recent.some(({ delivered }) => delivered > 0)) return [];
  const title = `${counted(deferred, "deferral")} and no delivery in the last ${STALL.minutes} minutes`;
  const advice = "The mail is kept and tried again. The queue shows the commonest replies.";
  return [{ tone: "bad", title, advice, link: { to: "/queue", label: "See why" } }];
}

function flowConcerns({ accepted, unsigned, refused, delivered, bounced }: FlowCounts): Concern[] {
  const concerns: Concern[] = [];
  const warn = (title: string, advice: string): void =>
    void concerns.push({ tone: "warn", title: `${title} in the last hour`, advice });
  if (unsigned > 0) {
    warn(
      `${counted(unsigned, "message")} went unsigned`,
      "The log gives the From domain and the cause of each. Add a domain with `sealpost domain add`, or set `unknownDomain: reject`.",
    );
  }
  if (refused > accepted) {
    warn(
      `${counted(refused, "refusal")} and ${counted(accepted, "accepted message")}`,
      "The log gives the client and the cause of each. A sender of yours may be missing from `access`.",
    );
  }
  if (bounced >= MANY_BOUNCES.least && bounced > (delivered + bounced) * MANY_BOUNCES.share) {
    warn(
      `${counted(bounced, "recipient")} bounced`,
      "That is over one in twenty, which harms a sender's reputation. The log gives each reply.",
    );
  }
  return concerns;
}

function queueConcerns({ failed, held, oldestAt }: Overview["queue"], now: number): Concern[] {
  const concerns: Concern[] = [];
  const warn = (state: string, title: string, advice: string): void => {
    const link = { to: addressOf("/queue", { state }), label: `See ${state} mail` };
    concerns.push({ tone: "warn", title, advice, link });
  };
  if (failed > 0) {
    warn(
      "failed",
      `Mail for ${counted(failed, "recipient")} could be neither delivered nor returned`,
      "It is kept for a time. Retry it or delete it.",
    );
  }
  if (oldestAt !== undefined && now - oldestAt > LONG_WAIT) {
    warn(
      "queued",
      `The oldest message has waited ${formatDuration(now - oldestAt)}`,
      "The queue shows the last reply for each recipient.",
    );
  }
  if (held > 0) {
    warn(
      "held",
      `Mail for ${counted(held, "recipient")} is held`,
      "It goes nowhere until you release it or delete it.",
    );
  }
  return concerns;
}
