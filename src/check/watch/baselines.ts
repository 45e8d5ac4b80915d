// Remembers the last sound SPF and DMARC record of each domain, so that a weaker one is noticed even
// if it was published while no relay was running. All relays on a queue share these baselines.
import { DAY, HOUR, type Clock } from "../../base/clock.js";
import { hasFault, warning, type Finding } from "../../dns/finding.js";
import type { SharedState } from "../../store/state/records.js";
import { dmarcLosses, spfLosses } from "./weakening.js";

export const RECORD_TYPES = ["spf", "dmarc"] as const;
export type RecordType = (typeof RECORD_TYPES)[number];

/** A weaker record that has stood for this many days is taken to be meant. */
export const DAYS_TO_ACCEPT = 30;
/** For this long after a change, another relay's resolver may still have the earlier record. */
const CACHE_TIME = 2 * HOUR;
/** Lets the baseline of a domain that has left the settings expire. */
const KEEP = { for: 400 * DAY, renewAfter: 30 * DAY };

interface Baseline {
  readonly record: string;
  readonly earlier?: string | undefined;
  readonly changedAt: number;
  readonly savedAt: number;
  readonly weakerSince?: number | undefined;
}

interface Review {
  readonly record: string | undefined;
  readonly findings: readonly Finding[];
}

export const isUnread = ({ code }: Finding): boolean => /^(?:spf|dmarc)-unread$/.test(code);

export class Baselines {
  readonly #state: SharedState;
  readonly #clock: Clock;
  /** The baseline record of each key, if this relay has seen it in DNS itself. */
  readonly #seen = new Map<string, string>();

  constructor(state: SharedState, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  /** Gives a finding if the record is gone or weaker. Otherwise it becomes the baseline. */
  async compare(domain: string, type: RecordType, review: Review): Promise<Finding[]> {
    const { record, findings } = review;
    if (hasFault(findings) || (record === undefined && findings.some(isUnread))) return [];
    const [key, now] = [`record/${type}/${domain}`, this.#clock.now()];
    const entry = await this.#state.get(key);
    const baseline = entry && (JSON.parse(entry.value) as Baseline);
    const save = (next: Omit<Baseline, "savedAt">): Promise<boolean> =>
      this.#state.put(key, JSON.stringify({ ...next, savedAt: now }), {
        ifVersion: entry?.version ?? 0,
        keepFor: KEEP.for,
      });

    const loss = baseline && lossOf(domain, type, baseline.record, record);
    if (loss) {
      const isRecent = now - baseline.changedAt < CACHE_TIME;
      const isCached = record === baseline.earlier && this.#seen.get(key) !== baseline.record;
      if (isRecent && isCached) return [];
      const { weakerSince = now } = baseline;
      if (baseline.weakerSince === undefined) await save({ ...baseline, weakerSince });
      // A record that has gone is never accepted, since every domain needs both.
      if (record === undefined || now - weakerSince < DAYS_TO_ACCEPT * DAY) return [loss];
    }
    if (record === undefined) return [];
    this.#seen.set(key, record);
    if (baseline?.record !== record) {
      await save({ record, earlier: baseline?.record, changedAt: baseline ? now : 0 });
    } else if (baseline.weakerSince !== undefined || now - baseline.savedAt > KEEP.renewAfter) {
      await save({ ...baseline, weakerSince: undefined });
    }
    return [];
  }
}

function lossOf(
  domain: string,
  type: RecordType,
  before: string,
  after: string | undefined,
): Finding | undefined {
  const name = `The ${type.toUpperCase()} record of ${domain}`;
  if (after === undefined) {
    return warning(`${type}-removed`, `${name} has gone. Publish it again. It was: ${before}`);
  }
  const losses = (type === "spf" ? spfLosses : dmarcLosses)(before, after);
  if (losses.length === 0) return undefined;
  const message = `${name} is weaker than it was: ${losses.join(", and ")}. Unless that was meant, restore the earlier record: ${before}`;
  return warning(`${type}-weakened`, message);
}
