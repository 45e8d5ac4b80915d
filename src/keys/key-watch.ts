// Compares a running relay's keys with their DNS records, and logs any difference. The watch only
// reports: no message waits for it, and nothing that it finds changes what is signed.
import { isDeepStrictEqual } from "node:util";
import { HOUR, MINUTE, pause, type Clock, type Service } from "../base/clock.js";
import { mapFewAtATime } from "../base/few-at-a-time.js";
import type { Log } from "../base/log/log.js";
import { causeOf } from "../base/problem.js";
import type { DnsSettings } from "../config/dns.js";
import { hasFault } from "../dns/finding.js";
import type { KeyCheck } from "../dns/key-check.js";
import { openSurvey } from "../dns/survey.js";
import { checkKey } from "./delegation.js";
import { recordOf, type DomainKey } from "./generate.js";

export interface WatchedKey extends KeyCheck {
  readonly domain: string;
  readonly selector: string;
  readonly checkedAt: number;
}

export interface KeyWatch extends Service {
  /** The last finished check of each key. Empty until the first round ends. */
  latest(): readonly WatchedKey[];
  /** Takes the result of a check that was made elsewhere, so that `latest` agrees with it at once. */
  note(key: DomainKey, check: KeyCheck, checkedAt: number): void;
  /** After a reload: checks the keys that are new or changed, or that had a fault, and no others. */
  followReload(): void;
}

interface Options {
  /** Called at each round, so the watch follows a reload without being restarted. */
  readonly current: () => { readonly keys: readonly DomainKey[]; readonly dns: DnsSettings };
  readonly clock: Clock;
  readonly log: Log;
}

/** A faulty record is checked more often, so that whoever is fixing it soon sees the result. */
const INTERVAL = { sound: HOUR, faulty: 5 * MINUTE };

/** A fault that persists is logged again after this time. */
const REMINDER = 6 * HOUR;

export function watchKeyRecords({ current, clock, log }: Options): KeyWatch {
  const announce = announcer(log);
  let latest = new Map<string, WatchedKey>();
  let round = new AbortController();
  let stopped = false;
  let checkedWith: DnsSettings | undefined;
  /** What each check was of, so that a key which a reload has replaced is noticed. */
  const subjects = new WeakMap<WatchedKey, DomainKey>();
  const isOf = (last: WatchedKey, { key, delegate }: DomainKey): boolean => {
    const subject = subjects.get(last);
    return subject?.delegate === delegate && subject?.key.publicKey.equals(key.publicKey) === true;
  };
  const isCurrent = (last: WatchedKey, key: DomainKey): boolean =>
    isOf(last, key) && !isDue(last, clock.now());
  const resultOf = (key: DomainKey, check: KeyCheck, checkedAt = clock.now()): WatchedKey => {
    const watched = { ...check, domain: key.domain, selector: key.selector, checkedAt };
    subjects.set(watched, { ...key });
    return watched;
  };

  const checkDue = async (signal: AbortSignal): Promise<void> => {
    const { keys, dns } = current();
    const all = !isDeepStrictEqual(dns, checkedWith);
    const survey = openSurvey(dns, signal);
    const before = new Map(latest);
    const results = await mapFewAtATime(keys, async (key) => {
      const { domain, selector } = key;
      const last = latest.get(`${selector} ${domain}`);
      // With checks off, a result from `note` is kept while it is current, or shows a fault.
      if (!dns.checkKeys) {
        return last && (isCurrent(last, key) || (isOf(last, key) && hasFault(last.findings)))
          ? last
          : [];
      }
      if (signal.aborted || (last && !all && isCurrent(last, key))) return last ?? [];
      return resultOf(key, await checkKey(survey, key, recordOf(key).value));
    });
    if (signal.aborted) return;
    checkedWith = dns;
    // A result that was noted during this round may be newer than the round's own.
    const noted = [...latest].filter(([name, key]) => before.get(name) !== key);
    const checked = results.flat().map((key) => [`${key.selector} ${key.domain}`, key] as const);
    latest = new Map([...checked, ...noted]);
    latest.forEach(announce);
  };

  const loop = async (): Promise<void> => {
    for (; !stopped; round = new AbortController()) {
      await checkDue(round.signal).catch((error: unknown) =>
        log.error({ cause: causeOf(error) }, "key records could not be checked"),
      );
      await pause(clock, INTERVAL.faulty, round.signal);
    }
  };
  const done = loop();

  return {
    latest: () => [...latest.values()],
    note(key, check, checkedAt) {
      const watched = resultOf(key, check, checkedAt);
      latest.set(`${key.selector} ${key.domain}`, watched);
      announce(watched);
    },
    followReload: () => round.abort(),
    stop() {
      stopped = true;
      round.abort();
      return done;
    },
  };
}

function isDue({ findings, checkedAt }: WatchedKey, now: number): boolean {
  return hasFault(findings) || Math.abs(now - checkedAt) >= INTERVAL.sound;
}

/** Logs a key's findings when they change, and its recovery. */
function announcer(log: Log): (key: WatchedKey) => void {
  const told = new Map<string, { codes: string; at: number }>();
  return ({ name, domain, selector, findings, checkedAt }) => {
    const codes = findings.map(({ code }) => code).join();
    const last = told.get(name) ?? { codes: "", at: checkedAt };
    if (codes === last.codes && (!hasFault(findings) || checkedAt - last.at < REMINDER)) return;
    told.set(name, { codes, at: checkedAt });
    if (findings.length === 0) log.info({ domain, selector }, "key record is now right");
    for (const { code, message } of findings) {
      log.warn({ domain, selector, name, code, cause: message }, "key record needs attention");
    }
  };
}
