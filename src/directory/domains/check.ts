// Compares a claim with DNS, and stores what follows: a pending claim is verified, a verified one is
// flagged or cleared, and rotation moves on. `verify` and the background watch both come here.
import { DAY, HOUR, MINUTE, SECOND } from "../../base/clock.js";
import { keyRecordName } from "../../dkim/key-record.js";
import { reviewDmarc } from "../../dns/dmarc-review.js";
import { fault, warning, type Finding } from "../../dns/finding.js";
import type { KeyCheck } from "../../dns/key-check.js";
import { recordsOf } from "../../dns/resolver.js";
import { openSurvey } from "../../dns/survey.js";
import type { DnsSighting, DomainClaim } from "../../store/domains/records.js";
import { isWaiting, mainKey } from "./claim-keys.js";
import type { DomainsContext } from "./context.js";
import { recordsToPublish } from "./describe.js";
import { adminNeeded, needsAdmin } from "./names.js";
import { advanceKeys, lookUpKey, offered, type Round } from "./rotation.js";
import { save, type Change } from "./save.js";

const LONGEST_CHECK = 30 * SECOND;
const SOUND_INTERVAL = 6 * HOUR;
/** A claim that is still unproven after this time is checked only when its owner asks. */
const WATCH_PENDING = 7 * DAY;
/** Findings quote DNS, whose content the claimant chooses, so what is stored of them is limited. */
const [MOST_FINDINGS, LONGEST_TEXT] = [10, 1000];

export function openRound(context: DomainsContext, stopping?: AbortSignal): Round {
  const signal = AbortSignal.any([
    AbortSignal.timeout(LONGEST_CHECK),
    ...(stopping ? [stopping] : []),
  ]);
  return { ...context, signal, survey: openSurvey(context.current().settings.dns, signal) };
}

/** Gives the claim as it is now stored, or undefined if someone else changed it meanwhile. */
export async function checkClaim(
  round: Round,
  before: DomainClaim,
  { byAdmin = false, stopping }: { byAdmin?: boolean; stopping?: AbortSignal } = {},
): Promise<DomainClaim | undefined> {
  const { claim, loser } = await examine(round, {
    ...before,
    approved: before.approved || byAdmin,
  });
  // Look-ups that were cut short say nothing about DNS. The check is repeated when its lease ends.
  if (stopping?.aborted) return undefined;
  const after = { ...claim, checkAt: nextCheck(claim, round.clock.now()) };
  const result = await save(round, [...(loser ? [loser] : []), { before, after }]);
  return result === "saved" ? after : undefined;
}

interface Examined {
  readonly claim: DomainClaim;
  /** The claim that held the name until now. */
  readonly loser?: Change;
}

async function examine(round: Round, stored: DomainClaim): Promise<Examined> {
  if (stored.status === "deleted") return { claim: await advanceKeys(round, stored) };
  let claim = stored.status === "verified" ? await advanceKeys(round, stored) : stored;
  const key = mainKey(claim);
  const check = await lookUpKey(round.survey, claim, key);
  if (!check.published) {
    const sent = await offered(round, claim, key);
    claim = { ...claim, keys: claim.keys.map((one) => (one === key ? sent : one)) };
  }
  const dns = await sightingOf(round, claim, check);
  if (claim.status === "pending") {
    return check.published ? award(round, { ...claim, dns }, dns) : { claim: { ...claim, dns } };
  }
  // A server that does not answer says nothing about the record, so the flag stays as it was.
  const flags = {
    ok: undefined,
    unknown: claim.flaggedAt,
    fault: claim.flaggedAt ?? dns.checkedAt,
  };
  return { claim: { ...claim, dns, flaggedAt: flags[dns.state] } };
}

/** Verifies a claim whose key is in DNS, unless someone else has the right to its name. */
async function award(round: Round, claim: DomainClaim, dns: DnsSighting): Promise<Examined> {
  const refused = (finding: Finding): Examined => ({
    claim: { ...claim, dns: { ...dns, findings: [finding, ...dns.findings] } },
  });
  if (!claim.approved && (await needsAdmin(round, claim))) {
    return refused(fault("needs-admin", adminNeeded(claim.name)));
  }
  const holder = (await round.store.claimsTo([claim.name]))[0]?.verified;
  const rival = holder?.id === claim.id ? undefined : holder;
  if (rival && !isGone(await lookUpKey(round.survey, rival, mainKey(rival)))) {
    const record = keyRecordName(rival.name, mainKey(rival).selector);
    const text = `${claim.name} is verified for another account. To move it here, delete that account's record, ${record}, and verify again.`;
    return refused(fault("held-by-another", text));
  }
  const now = dns.checkedAt;
  const main = mainKey(claim);
  const keys = claim.keys.map((key) =>
    key === main ? { ...key, state: "active" as const, since: now } : key,
  );
  const lost = { status: "pending", verifiedAt: undefined, flaggedAt: undefined } as const;
  return {
    claim: { ...claim, keys, status: "verified", verifiedAt: now },
    loser: rival && { before: rival, after: { ...rival, ...lost, dns: undefined } },
  };
}

/** Whether every name server says that the record is not there, or that its key is revoked. */
function isGone({ findings, servers }: KeyCheck): boolean {
  const faults = findings.filter(({ level }) => level === "fault");
  const absent = ({ code }: Finding): boolean => ["record-missing", "key-revoked"].includes(code);
  return servers.length === 0 && faults.length > 0 && faults.every(absent);
}

async function sightingOf(round: Round, claim: DomainClaim, check: KeyCheck): Promise<DnsSighting> {
  const { survey, clock } = round;
  const faults = check.findings.filter(({ level }) => level === "fault");
  const seen = faults.length === 0 ? [check.name] : [];
  const findings = [...check.findings];
  const wasSeen = (name: string): boolean => claim.dns?.seen.includes(name) ?? false;

  for (const { name, type, value, purpose, required } of recordsToPublish(claim)) {
    if (required || purpose === "dmarc") continue;
    const key = claim.keys.find(({ selector }) => keyRecordName(claim.name, selector) === name);
    const isRight =
      key && type === "TXT"
        ? (await lookUpKey(survey, claim, key)).published
        : ((await pointsTo(round, name, value)) ?? wasSeen(name));
    if (isRight) seen.push(name);
    else if (key?.state !== "retiring") {
      const use = purpose === "dkim" ? "a change of key" : "the return path";
      findings.push(
        warning(`${purpose}-missing`, `Publish the ${type} record ${name}, which ${use} needs.`),
      );
    }
  }
  const { name, record } = await reviewDmarc(survey.resolver, claim.name);
  if (record !== undefined) seen.push(name);
  const isWrong = faults.some(({ code }) => code !== "no-answer");
  return {
    checkedAt: clock.now(),
    state: isWrong ? "fault" : faults.length > 0 ? "unknown" : "ok",
    findings: findings.slice(0, MOST_FINDINGS).map(({ level, code, message }) => ({
      level,
      code,
      message: message.slice(0, LONGEST_TEXT),
    })),
    seen,
    dmarc: record === undefined ? undefined : { name, value: record.slice(0, LONGEST_TEXT) },
  };
}

/** Whether a name is a CNAME to the target. Undefined if DNS did not answer. */
async function pointsTo(
  { survey }: Round,
  name: string,
  target: string,
): Promise<boolean | undefined> {
  // The zone's own servers are asked first, because a resolver may remember that there was no record.
  if ((await survey.txt(name)).sightings.some((one) => one.name === target)) return true;
  const answer = await survey.resolver.cname(name);
  if (answer.kind === "failed") return undefined;
  return recordsOf(answer).some((found) => found.toLowerCase() === target);
}

/** Each wait varies by a quarter either way, so domains that were added together drift apart. */
export function nextCheck(claim: DomainClaim, now: number): number | undefined {
  const interval = intervalOf(claim, now);
  return interval === undefined ? undefined : now + interval * (0.75 + Math.random() / 2);
}

function intervalOf(claim: DomainClaim, now: number): number | undefined {
  const { status, createdAt, flaggedAt, keys, dns } = claim;
  // Whoever has just been asked for a record is likely to publish it soon.
  const easingSince = (since: number, longest: number): number =>
    Math.min(Math.max((now - since) / 4, MINUTE), longest);
  if (status === "pending") {
    return now - createdAt < WATCH_PENDING ? easingSince(createdAt, HOUR) : undefined;
  }
  const since = keys.find(isWaiting)?.since ?? flaggedAt;
  if (since !== undefined) return easingSince(since, SOUND_INTERVAL);
  return dns?.state === "unknown" ? HOUR : SOUND_INTERVAL;
}
