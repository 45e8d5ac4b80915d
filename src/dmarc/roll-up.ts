// Turns the records of one aggregate report into a bounded number of rows, in bounded memory.
import { SECOND, within } from "../base/clock.js";
import { mapFewAtATime } from "../base/few-at-a-time.js";
import { mergeRows } from "../store/dmarc/merge-rows.js";
import type { DayRow, Mark, RowFacts } from "../store/dmarc/records.js";
import type { DmarcContext } from "./context.js";
import type { Identifier } from "./identify.js";
import type { RecordSink } from "./reading/read.js";
import { passes, type AggregateRecord } from "./reading/report.js";

/** When twice this many rows are held, the less important half is summed into one. */
const ROWS_HELD = 2000;
const ROWS_STORED = 200;
const MOST_LOOK_UPS = 300;
const LOOK_UP_TIME = 10 * SECOND;
const MOST_SIGNATURES = 4;

/**
 * The kinds of row that share the room when there is too little. Most are kinds of failing mail,
 * because the advice depends on it: from a sender with no name, one with a name, or one of ours.
 */
const PRIORITY = { passing: 0, anonymous: 1, named: 2, spfOnly: 3, knownPassing: 4, ours: 5 };

const FORWARDED = new Set(["forwarded", "trusted_forwarder"]);

function factsOf(record: AggregateRecord): RowFacts {
  const { reasons, dkimResults } = record;
  const forwarded = reasons.some((reason) => FORWARDED.has(reason)) ? "forwarder" : undefined;
  const passedFirst = dkimResults.toSorted(
    (a, b) => Number(b.result === "pass") - Number(a.result === "pass"),
  );
  return {
    from: record.headerFrom,
    dkim: record.dkim === "pass",
    spf: record.spf === "pass",
    signatures: passedFirst.slice(0, MOST_SIGNATURES),
    envelope: record.spfResults[0],
    via: reasons.includes("mailing_list") ? "list" : forwarded,
    address: record.sourceIp,
  };
}

function priorityOf({ dkim, spf, signatures, envelope }: RowFacts): number {
  if (dkim) return PRIORITY.passing;
  if (spf) return PRIORITY.spfOnly;
  const proved = [envelope, ...signatures].some((it) => it?.result === "pass");
  return proved ? PRIORITY.named : PRIORITY.anonymous;
}

function leastPriority({ dkim }: RowFacts, isOurs: boolean, isKnown: boolean): number {
  if (dkim) return isOurs || isKnown ? PRIORITY.knownPassing : PRIORITY.passing;
  if (isOurs) return PRIORITY.ours;
  return isKnown ? PRIORITY.named : PRIORITY.anonymous;
}

export class RollUp implements RecordSink {
  #rows: DayRow[] = [];

  add(record: AggregateRecord): void {
    if (record.count === 0) return;
    // The record's strings are slices of the report's text. A copy lets that text be freed.
    const facts = JSON.parse(JSON.stringify(factsOf(record))) as RowFacts;
    this.#rows.push({
      facts,
      priority: priorityOf(facts),
      addresses: facts.address ? [facts.address] : [],
      messages: record.count,
      passing: passes(record) ? record.count : 0,
    });
    if (this.#rows.length >= 2 * ROWS_HELD) this.#rows = mergeRows(this.#rows, ROWS_HELD);
  }

  /** Names the senders. The rows of this relay or of a service then join, whatever their address. */
  async finish(
    context: DmarcContext,
    identifier: Identifier,
    marks: ReadonlyMap<string, Mark>,
  ): Promise<DayRow[]> {
    const rows = mergeRows(this.#rows, ROWS_HELD);
    const hosts = await hostsOf(context, rows);
    const named = rows.map((row): DayRow => {
      if (!row.facts) return row;
      const facts = { ...row.facts, host: hosts.get(row.facts.address ?? "") };
      const sender = identifier.identify(facts);
      const isOurs = sender.kind === "relay" || marks.get(sender.name) === "ours";
      const isKnown = sender.kind === "relay" || sender.kind === "service";
      return {
        ...row,
        facts: isKnown ? { ...facts, address: undefined, host: undefined, sender } : facts,
        priority: Math.max(row.priority, leastPriority(facts, isOurs, isKnown)),
      };
    });
    return mergeRows(named, ROWS_STORED);
  }
}

/** Looks up the first rows' addresses. Slow DNS leaves some without a name, and no more. */
async function hostsOf(
  { confirmedName, clock }: DmarcContext,
  rows: readonly DayRow[],
): Promise<Map<string, string | undefined>> {
  const addresses = new Set(rows.flatMap((row) => row.facts?.address || []));
  const hosts = new Map<string, string | undefined>();
  let waiting = true;
  const lookUps = mapFewAtATime([...addresses].slice(0, MOST_LOOK_UPS), async (address) => {
    if (waiting) hosts.set(address, await confirmedName(address));
  });
  await within(clock, LOOK_UP_TIME, lookUps);
  waiting = false;
  return hosts;
}
