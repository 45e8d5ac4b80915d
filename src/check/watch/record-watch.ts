// Follows each domain's SPF and DMARC records, as keys/key-watch.ts follows its keys. The watch only
// reports: to the log, the console, the metrics and the alerts. No message waits for it.
import { isDeepStrictEqual } from "node:util";
import { HOUR, MINUTE, pause, type Clock, type Service } from "../../base/clock.js";
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import type { Settings } from "../../config/schema.js";
import { reviewDomain, reviewOptionsFor, type ReviewOptions } from "../../dns/domain-review.js";
import { hasFault, type Finding } from "../../dns/finding.js";
import { openSurvey, type Survey } from "../../dns/survey.js";
import type { SharedState } from "../../store/state/records.js";
import { Baselines, isUnread, RECORD_TYPES, type RecordType } from "./baselines.js";

export interface WatchedRecord {
  /** `unknown` means that DNS did not answer. */
  readonly state: "ok" | "warning" | "fault" | "unknown";
  /** Where the record is, or belongs. A DMARC record may be at a parent domain. */
  readonly name: string;
  readonly record: string | undefined;
  readonly checkedAt: number;
  readonly findings: readonly Finding[];
}

export type WatchedRecords = Readonly<Record<RecordType, WatchedRecord>>;

export interface RecordWatch extends Service {
  /** The last finished check of each domain. Empty until the first round ends. */
  latest(): ReadonlyMap<string, WatchedRecords>;
  /** Checks this domain again now. With none, checks those that are new, changed or troubled. */
  refresh(domain?: string): void;
}

interface Options {
  readonly settings: () => Settings;
  readonly state: SharedState;
  readonly clock: Clock;
  readonly log: Log;
}

/** A record in trouble is checked more often, so that whoever is fixing it soon sees the result. */
const INTERVAL = { sound: HOUR, troubled: 5 * MINUTE };

export const isLoss = ({ code }: Finding): boolean => /-(?:weakened|removed)$/.test(code);

export function watchRecords({ settings, state, clock, log }: Options): RecordWatch {
  const baselines = new Baselines(state, clock);
  let latest = new Map<string, WatchedRecords>();
  /** The settings under which each domain was last checked. A domain that is absent is due. */
  const checkedWith = new Map<string, unknown>();
  let round = new AbortController();
  let stopped = false;

  const check = async (
    survey: Survey,
    domain: string,
    options: ReviewOptions,
  ): Promise<WatchedRecords> => {
    const review = await reviewDomain(survey.resolver, domain, options);
    const watched = async (type: RecordType, name: string): Promise<WatchedRecord> => {
      const { record, findings: own } = review[type];
      // While the queue is unavailable, the last comparison stands.
      const losses = await baselines
        .compare(domain, type, review[type])
        .catch(() => latest.get(domain)?.[type].findings.filter(isLoss) ?? []);
      // The advice for a missing record is to start afresh, which is wrong for one that was lost.
      const others = own.filter(({ code }) => losses.length === 0 || code !== `${type}-missing`);
      const findings = [...losses, ...others];
      return { state: stateOf(findings), name, record, checkedAt: clock.now(), findings };
    };
    return { spf: await watched("spf", domain), dmarc: await watched("dmarc", review.dmarc.name) };
  };

  const checkDue = async (signal: AbortSignal): Promise<void> => {
    const current = settings();
    const survey = openSurvey(current.dns, signal);
    const domains = watchedDomains(current);
    latest = new Map([...latest].filter(([domain]) => domains.has(domain)));
    await mapFewAtATime([...domains], async (domain) => {
      const options = current.domains.has(domain) ? reviewOptionsFor(current, domain) : {};
      const [last, basis] = [latest.get(domain), [options, current.dns]];
      const isSame = isDeepStrictEqual(basis, checkedWith.get(domain));
      if (signal.aborted || (last && isSame && !isDue(last, clock.now()))) return;
      const records = await check(survey, domain, options);
      if (signal.aborted) return;
      latest.set(domain, records);
      checkedWith.set(domain, basis);
      for (const type of RECORD_TYPES) announce(log, domain, last?.[type], records[type]);
    });
  };

  const loop = async (): Promise<void> => {
    for (; !stopped; round = new AbortController()) {
      await checkDue(round.signal).catch((error: unknown) =>
        log.error({ cause: causeOf(error) }, "SPF and DMARC records could not be checked"),
      );
      await pause(clock, INTERVAL.troubled, round.signal);
    }
  };
  const done = loop();

  return {
    latest: () => latest,
    refresh(domain) {
      if (domain !== undefined) checkedWith.delete(domain);
      round.abort();
    },
    stop() {
      stopped = true;
      round.abort();
      return done;
    },
  };
}

export function watchedDomains({ dns, domains, dmarc }: Settings): Set<string> {
  return new Set(dns.checkKeys ? [...domains.keys(), ...(dmarc?.parked ?? [])] : []);
}

function stateOf(findings: readonly Finding[]): WatchedRecord["state"] {
  if (hasFault(findings)) return "fault";
  if (findings.some(isUnread)) return "unknown";
  return findings.some(({ level }) => level === "warning") ? "warning" : "ok";
}

function isDue({ spf, dmarc }: WatchedRecords, now: number): boolean {
  const isTroubled = ({ state, findings }: WatchedRecord): boolean =>
    state === "fault" || state === "unknown" || findings.some(isLoss);
  return isTroubled(spf) || isTroubled(dmarc) || Math.abs(now - spf.checkedAt) >= INTERVAL.sound;
}

/** Logs each fault or warning when it first appears, and the record's recovery. */
function announce(
  log: Log,
  domain: string,
  last: WatchedRecord | undefined,
  { name, state, findings }: WatchedRecord,
): void {
  if (last && last.state !== "ok" && state === "ok") {
    log.info({ domain, name }, "record is now right");
  }
  for (const { level, code, message } of findings) {
    if (level === "note" || last?.findings.some((known) => known.code === code)) continue;
    log.warn({ domain, name, code, cause: message }, "record needs attention");
  }
}
