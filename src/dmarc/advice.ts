// The next step towards p=reject, and whether the evidence shows it to be safe. This file is pure:
// it is given the record, the sources and the evidence, and looks nothing up.
import { DAY } from "../base/clock.js";
import { counted } from "../base/wording.js";
import { isWeaker, withTags, type DmarcPolicy, type DmarcRecord } from "../dns/dmarc-record.js";
import { RECENT_DAYS, type Evidence } from "../store/dmarc/records.js";
import { OTHER_SOURCES } from "./identify.js";
import { levelOf } from "./policy-level.js";
import { failing, needsMark, sumOf, type Source } from "./sources.js";

export const STEPS = ["reports", "mend", "quarantine", "reject", "done"] as const;

/** Advice always rests on this many days, whatever period is shown. */
export const ADVICE_DAYS = 30;
const LEAST_RECEIVERS = 3;
const LEAST_REPORT_DAYS = 14;
const MOST_NAMED = 5;

export interface NextStep {
  readonly step: (typeof STEPS)[number];
  /** Whether `record` can be published now. */
  readonly ready: boolean;
  /** The TXT record to publish at `recordName`. Null where the step changes no DMARC record. */
  readonly record: string | null;
  readonly recordName: string;
  /** `summary` and then `holds`, as one text. */
  readonly why: string;
  readonly summary: string;
  /** What holds the step back, one thing each. */
  readonly holds: readonly string[];
  readonly warnings: readonly string[];
  /** The failing mail of the last 30 days, on which a stricter policy would have acted. */
  readonly affected: {
    readonly messages: number;
    readonly sources: readonly { name: string; messages: number; ours: boolean }[];
  };
}

export interface Situation {
  /** The domain whose record applies. */
  readonly domain: string;
  readonly record: DmarcRecord | undefined;
  /** Why DNS did not give the record, if it failed. */
  readonly dnsFault?: string | undefined;
  /** Where reports should go, if the settings say. */
  readonly address: string | undefined;
  readonly parked: boolean;
  readonly sources: readonly Source[];
  readonly evidence: Evidence;
  readonly now: number;
}

type Verdict = Pick<NextStep, "step" | "summary"> &
  Partial<Pick<NextStep, "record" | "holds" | "warnings">>;

function named(sources: readonly Source[]): string {
  const names = sources.slice(0, MOST_NAMED).map(({ name }) => name);
  const more = sources.length - names.length;
  return new Intl.ListFormat("en-GB").format(more > 0 ? [...names, `${more} more`] : names);
}

const remedyOf = ({ cause, remedy }: Source): string => `${cause} ${remedy}`;

/** `rua` with our address in it. Others that are there stay, so no other service loses reports. */
function ruaOf({ record, address, domain }: Situation): string {
  const present = record?.rua ?? [];
  const ours = `mailto:${address ?? `dmarc-reports@${domain}`}`;
  const isThere = present.some((uri) => uri.toLowerCase() === ours.toLowerCase());
  return (isThere || (!address && present.length > 0) ? present : [...present, ours]).join(",");
}

/** The record that gives all of the domain's mail at least this policy, and weakens nothing. */
function recordAt(wanted: DmarcPolicy, situation: Situation): string {
  const { record } = situation;
  const rua = ruaOf(situation);
  if (!record?.policies) return `v=DMARC1; p=${wanted}; rua=${rua}`;
  if (wanted === "none") return withTags(record, { p: record.policies.p, rua });
  const partial = record.testing || record.pct < 100;
  const atLeast = (policy: DmarcPolicy): DmarcPolicy =>
    partial || isWeaker(policy, wanted) ? wanted : policy;
  const [p, sp, np] = (["p", "sp", "np"] as const).map((tag) =>
    atLeast(record.policies?.[tag] ?? "none"),
  );
  const subdomains = { sp: sp === p ? undefined : sp, np: np === sp ? undefined : np };
  return withTags(record, { p, ...subdomains, pct: undefined, t: undefined, rua });
}

function thinEvidence({ evidence, now }: Situation, level: DmarcPolicy): string[] {
  const { latestAt = 0, sinceAt = now, policy, days, receivers } = evidence;
  const atLevel =
    policy === level ? Math.floor((Math.min(now, latestAt + DAY) - sinceAt) / DAY) : 0;
  const silentFor = Math.floor((now - latestAt) / DAY);
  return [
    silentFor > RECENT_DAYS && `No report has come for ${counted(silentFor, "day")}.`,
    atLevel < ADVICE_DAYS &&
      `Reports cover ${counted(atLevel, "day")} at the present policy. Wait until they cover ${ADVICE_DAYS}, so that monthly mail such as invoices has been seen.`,
    atLevel >= ADVICE_DAYS &&
      days < LEAST_REPORT_DAYS &&
      `There are reports for only ${days} of the last ${ADVICE_DAYS} days, and ${LEAST_REPORT_DAYS} are needed.`,
    receivers < LEAST_RECEIVERS &&
      `Reports have come from ${counted(receivers, "receiver")} in the last ${ADVICE_DAYS} days, and ${LEAST_RECEIVERS} are needed.`,
  ].filter((hold) => hold !== false);
}

function unmarkedHold(sources: readonly Source[]): string[] {
  const unmarked = sources.filter(needsMark);
  if (unmarked.length === 0) return [];
  const which = unmarked.length === 1 ? "it" : "each";
  return [`Mail from ${named(unmarked)} fails. Mark ${which} as yours or not yours.`];
}

function listWarnings({ sources, domain }: Situation): string[] {
  const forwarders = sources.filter((it) => it.kind === "forwarder" && failing(it) > 0);
  const lost = counted(sumOf(forwarders, failing), "message");
  return [
    `Mailing lists often change a message, which breaks its signature. If people at ${domain} write to lists, a strict policy can send their posts to junk or have them refused. Ask the lists to rewrite From, or stay at quarantine.`,
    ...(forwarders.length > 0
      ? [`${lost} failed after being forwarded or sent on by a list: ${named(forwarders)}.`]
      : []),
  ];
}

/** This stays whatever the mark, since the senders that are summed change from day to day. */
function summedWarnings({ sources }: Situation): string[] {
  const summed = sources.find(({ name }) => name === OTHER_SOURCES);
  if (!summed || failing(summed) === 0) return [];
  return [
    `${counted(failing(summed), "failing message")} came from senders that are too many and too small to list. A device of yours that sends little, such as a printer, could be among them.`,
  ];
}

function subdomainWarnings({ sources, domain }: Situation): string[] {
  const own = sources.filter((source) => source.ours).flatMap((source) => source.domains);
  const subdomains = [...new Set(own)].filter((name) => name.endsWith(`.${domain}`));
  if (subdomains.length === 0) return [];
  const some = subdomains.slice(0, MOST_NAMED).join(", ");
  return [`The record also covers subdomains that have none of their own, such as ${some}.`];
}

function tighten(situation: Situation, level: DmarcPolicy): Verdict {
  const { sources, domain } = situation;
  const step = level === "none" ? "quarantine" : "reject";
  const bySpfAlone = sources.filter((source) => source.ours && source.state === "spf-only");
  const sendsNothing = !sources.some((source) => source.ours && source.passing > 0);
  const effect = step === "reject" ? "refuse" : "treat as junk";
  return {
    step,
    summary: `Ask receivers to ${effect} any mail from ${domain} that fails DMARC.`,
    record: recordAt(step, situation),
    holds: [
      ...unmarkedHold(sources),
      ...(step === "reject" ? bySpfAlone.map(remedyOf) : []),
      ...thinEvidence(situation, level),
      ...(sendsNothing
        ? [
            `Reports show no mail of yours. If ${domain} sends none, list it under \`dmarc.parked\`.`,
          ]
        : []),
    ],
    warnings: [
      ...(step === "reject" ? [] : bySpfAlone.map(remedyOf)),
      ...summedWarnings(situation),
      ...listWarnings(situation),
      ...subdomainWarnings(situation),
    ],
  };
}

/** The operator has said that the domain sends nothing, so there is no mail to wait for. */
function closeParked(situation: Situation): Verdict {
  const { domain, sources } = situation;
  const senders = sources.filter((source) => source.ours);
  return {
    step: "reject",
    summary: `${domain} sends no mail, so receivers can refuse all mail in its name at once.`,
    record: recordAt("reject", situation),
    holds:
      senders.length > 0
        ? [
            `Reports show mail of yours, from ${named(senders)}. Take ${domain} out of \`dmarc.parked\`.`,
          ]
        : unmarkedHold(sources),
    warnings: [`Also publish the TXT record \`v=spf1 -all\` at ${domain}.`],
  };
}

function askForReports(situation: Situation): Verdict {
  const { record, domain } = situation;
  const wanted = recordAt("none", situation);
  if (record?.policies && record.rua.join() === ruaOf(situation)) {
    const hold = `No report that counts has come yet. Receivers send one a day, once they have had mail from ${domain}. If none comes, check that \`feedback\` collects the mail for ${record.rua.join(", ").replaceAll("mailto:", "")}.`;
    return { step: "reports", summary: "The record asks for reports.", holds: [hold] };
  }
  const summary = `Ask receivers for daily reports on the mail that they get from ${domain}. This changes nothing for any mail.`;
  return { step: "reports", summary, record: wanted };
}

function decide(situation: Situation): Verdict {
  const { record, dnsFault, parked, sources, evidence, domain } = situation;
  if (dnsFault) {
    const holds = [`The DMARC record cannot be read: ${dnsFault}. Try again later.`];
    return { step: "reports", summary: "The next step is not known.", holds };
  }
  const level = record?.policies && levelOf(record.policies, record);
  const isClosed = level === "reject" && record?.policies?.np === "reject";
  const done = `Receivers are asked to refuse mail from ${domain} that fails DMARC.`;
  if (parked) return isClosed ? { step: "done", summary: done } : closeParked(situation);

  const hasReports = evidence.latestAt !== undefined;
  const asksUs = record?.rua.join() === ruaOf(situation);
  if (!level || record.rua.length === 0 || (!hasReports && !(asksUs && isClosed))) {
    return askForReports(situation);
  }
  const broken = sources.filter((source) => source.ours && source.state === "failing");
  if (broken.length > 0) {
    return {
      step: "mend",
      summary: `Mail of yours fails DMARC. Mend ${named(broken)}${level === "none" ? " before you tighten the policy" : " soon, since receivers are acting on it"}.`,
      holds: [...broken.map(remedyOf), ...unmarkedHold(sources)],
    };
  }
  if (isClosed) {
    const bySpfAlone = sources.filter((source) => source.ours && source.state === "spf-only");
    const warnings = [...unmarkedHold(sources), ...bySpfAlone.map(remedyOf)];
    if (!hasReports) warnings.push("No report has come yet, so failing mail would go unseen.");
    return { step: "done", summary: done, warnings };
  }
  if (level !== "reject") return tighten(situation, level);
  const summary = `Only subdomains of ${domain} that do not exist are left open to forgers, by \`np\`.`;
  return { ...tighten(situation, level), summary };
}

export function nextStep(situation: Situation): NextStep {
  const { step, summary, record = null, holds = [], warnings = [] } = decide(situation);
  const affected = (step === "reports" ? [] : situation.sources)
    .map((source) => ({ name: source.name, messages: failing(source), ours: source.ours }))
    .filter(({ messages }) => messages > 0)
    .sort((a, b) => Number(b.ours) - Number(a.ours) || b.messages - a.messages);
  return {
    step,
    ready: holds.length === 0,
    record,
    recordName: `_dmarc.${situation.domain}`,
    why: [summary, ...holds].join(" "),
    summary,
    holds,
    warnings,
    affected: { messages: sumOf(affected, (it) => it.messages), sources: affected },
  };
}
