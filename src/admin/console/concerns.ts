// Works out the overview's headline, and lists what needs attention, the most serious first.
import { formatDuration, MINUTE } from "../../base/clock.js";
import { counted } from "../../base/wording.js";
import type { Alert } from "../../check/alerts/register.js";
import type { FailingUpstream } from "../../delivery/agents/agent.js";
import type { KeyStatus } from "../../keys/rotation/status.js";
import type { Page, QueueEntry } from "../../store/queue/queue-admin.js";
import type { DomainStatus } from "../domains.js";
import type { Flow, FlowCounts } from "../flow.js";
import { sentenceOf, type Overview, type RecordFinding } from "../operations.js";
import type { Concern } from "./concern.js";
import { bounceConcerns, heldUpConcerns, isStalled, upstreamConcern } from "./delivery-concerns.js";
import { readableName, URGENCY, type Tone } from "./elements.js";
import { addressOf } from "./page.js";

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
  /** The oldest of the queued mail. */
  readonly queued: Page<QueueEntry>;
  readonly upstreams: readonly FailingUpstream[];
  readonly hour: Flow;
  readonly now: number;
}

/** A wait longer than this is reported. Greylisting delays ordinary mail for less. */
const LONG_WAIT = 30 * MINUTE;

const SHORT_DISK: Concern = {
  tone: "bad",
  title: "The disk is short of space",
  advice:
    "Senders are told to try later until the data folder has `limits.freeDisk` free. Make room, and the relay will accept mail again by itself.",
};

export function assess(relay: RelayState): Assessment {
  const { overview, domains, rotation, alerts, queued, upstreams, hour, now } = relay;
  const records = overview.recordFindings.map((it) => recordConcern(it, domains));
  const aboutRecords = new Set(overview.recordFindings.map(sentenceOf));
  const signing = [...domains.flatMap(domainConcerns), ...storedConcerns(overview), ...records];
  const delivery = heldUpConcerns(overview.destinations, queued, hour);
  const bounces = bounceConcerns(hour);
  const unchecked = uncheckedConcerns(domains);
  const concerns = [
    ...storeConcerns(overview),
    ...(overview.diskOk ? [] : [SHORT_DISK]),
    ...delivery,
    ...bounces,
    ...upstreams.map(upstreamConcern),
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
    ...unchecked,
  ].toSorted((a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone));

  const verdict = (tone: Tone, headline: string): Assessment => ({ tone, headline, concerns });
  const flowing = hour.totals.delivered > 0 && !(overview.queue.queued > 0 && isStalled(hour));
  if (!overview.diskOk || overview.storeFault) return verdict("bad", "No mail is being taken");
  if (delivery.some(isBad)) {
    return verdict("bad", flowing ? "Some mail is held up" : "Mail is held up");
  }
  if (bounces.some(isBad)) {
    return verdict("bad", flowing ? "Most mail is bouncing" : "Mail is bouncing");
  }
  if (domains.some(({ state }) => state === "broken")) {
    return verdict("bad", "Some mail cannot be signed");
  }
  if (signing.some(isBad)) return verdict("bad", "Receivers cannot verify some mail");
  const { length } = concerns.filter(({ tone }) => tone !== "idle");
  if (length > 0) {
    const things = length === 1 ? "One thing needs" : `${length} things need`;
    const look = `${things} a look`;
    return verdict("warn", flowing ? `Mail is flowing. ${look}` : look);
  }
  if (delivery.length > 0 && overview.queue.queued === 0) {
    return verdict("idle", "No mail is waiting");
  }
  if (flowing && concerns.length > 0) {
    const caveat = unchecked.length > 0 ? ", but DNS is not checked" : "";
    return verdict("idle", `Mail is flowing and signed${caveat}`);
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
    return [
      {
        tone: "warn",
        title: `Mail from ${readableName(domain)} leaves unsigned for now`,
        advice,
        link,
      },
    ];
  }
  const broken = unusable.map(({ selector, cause }): Concern => {
    const title = `Key ${selector} of ${readableName(domain)} cannot sign`;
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
    const record = `record ${selector} of ${readableName(domain)}`;
    return dns.state === "fault"
      ? [{ tone: "bad", title: `The DKIM ${record} is missing or wrong`, advice, link }]
      : [{ tone: "warn", title: `DNS gave no answer for ${record}`, advice, link }];
  });
  return [...broken, ...unpublished];
}

function uncheckedConcerns(domains: readonly DomainStatus[]): Concern[] {
  const [first, ...others] = domains.filter(({ keys }) =>
    keys.some(({ signs, dns }) => signs && dns.state === "unchecked"),
  );
  if (!first) return [];
  const more = others.length > 0 ? ` and ${counted(others.length, "other domain")}` : "";
  return [
    {
      tone: "idle",
      title: `The DKIM record of ${readableName(first.domain)}${more} has not been checked`,
      advice:
        "Receivers can verify mail only if the record is right. The relay checks it at the start and each hour, unless `dns.checkKeys` is off.",
      link: { to: `/domains/${encodeURIComponent(first.domain)}`, label: "Check the domain" },
    },
  ];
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
    title: `The ${type.toUpperCase()} record of ${readableName(domain)} ${what}`,
    advice: message,
    link: { to: page, label: "Check the domain" },
  };
}

/** Whether this relay's own view has the alert's cause, which is then listed in fresher words. */
function isShownAlready({ kind, subject, domain = "" }: Alert, overview: Overview): boolean {
  const { destinations, recordFindings, faults } = overview;
  if (kind === "upstream" || kind === "destination") {
    return destinations.some((it) => it.destination === subject && it.state !== "ok");
  }
  if (kind === "spf" || kind === "dmarc") {
    return recordFindings.some((it) => it.domain === domain && it.type === kind);
  }
  if (kind === "key") return faults.some((fault) => fault.includes(domain));
  return kind === "rotation" || subject === "failed";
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
      title: `Key ${selector} of ${readableName(domain)} is waiting for you`,
      advice: next,
      link: { to: addressOf("/domains", { q: domain }), label: "See the record" },
    }));
}

function storedConcerns({ storedFaults = [] }: Overview): Concern[] {
  const link = { to: "/stored-domains", label: "See the stored domains" };
  return storedFaults.map((advice) => ({
    tone: "bad",
    title: "Stored domains need attention",
    advice,
    link,
  }));
}

function flowConcerns({ accepted, unsigned, refused }: FlowCounts): Concern[] {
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
